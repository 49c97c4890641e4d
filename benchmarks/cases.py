"""What cases and the archive cost: for a plain study, and as the study grows tenfold.

A plain study's CPU for each evaluation is set beside that of release 0.1.0, which had neither and
is taken from git. The models do next to nothing, so that the framework is all that is measured.
"""

import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

from measuring import arguments, cpu_seconds, in_child, quietly, verdict

RELEASE = "03ac05c"
SPACE = {name: {"low": -1, "high": 1} for name in "abc"}


def trivial(a: float, b: float, c: float, load: float = 1.0) -> float:
    return load * (a * a + b * b + c * c)


def measure(kind: str, size: int, folder: Path) -> float:
    """Return the CPU seconds of one study, after an equal one of a single evaluation."""
    import simcouple as sc

    how = {"optimizer": "random", "workers": 1, "evaluations": size, "store": folder / "study.db"}
    model = trivial
    if kind in ("command", "archived runs"):
        (folder / "in.txt").write_text("{{ a }} {{ a * a + b * b + c * c }}\n")
        model = {"name": "command", "command": "cp in.txt out.txt", "templates": folder / "in.txt"}
        model["outputs"] = {"y": {"file": "out.txt", "regex": r"(\S+)$"}}
    if kind == "cases":
        how["cases"] = {f"c{number}": {"load": number} for number in range(size)}
        how["formulas"] = {"share": "value / max(value)", "worst": "rms(share) * max(value)"}
        how |= {"objectives": {"worst": "minimize"}, "constraints": {"value": {"max": 1}}}
        how["evaluations"] = 20
    if kind == "archived runs":
        sc.optimize(model, SPACE, **how)
        model["outputs"]["y"]["regex"] = r"^(\S+)"
        how["evaluations"] = 1
    else:
        sc.optimize(model, SPACE, **how | {"evaluations": 1, "store": None})
    began = cpu_seconds()
    result = sc.optimize(model, SPACE, **how)
    assert not result.failed and (kind != "archived runs" or result.reread == size)
    return cpu_seconds() - began


def in_release(release: Path, *words: object) -> float:
    """Measure with the packages of the release in front of the installed ones."""
    before = os.environ.get("PYTHONPATH", "")
    os.environ["PYTHONPATH"] = f"{release}:{release}/plugins:{release}/adapters"
    try:
        return in_child(*words)
    finally:
        os.environ["PYTHONPATH"] = before


def main() -> None:
    options = arguments(__doc__)
    if options.child:
        with tempfile.TemporaryDirectory() as folder, quietly():
            print(json.dumps(measure(options.child[0], int(options.child[1]), Path(folder))))
        return
    scale, repeats = (10, 1) if options.quick else (100, 3)
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "x"], input=files, cwd=folder, check=True)
        for kind, size in (("python", 30 * scale), ("command", 5 * scale)):
            pairs = [
                (in_release(Path(folder), kind, size), in_child(kind, size)) for _ in range(repeats)
            ]
            old, new = (1e3 * statistics.median(side) / size for side in zip(*pairs, strict=True))
            print(
                f"{kind}: {new:.2f} ms for each evaluation, {new / old:.2f} times the release's "
                f"{old:.2f}; target 1.10: {verdict(new <= 1.1 * old)}"
            )
    for kind, size in (("cases", scale // 2), ("archived runs", 2 * scale)):
        small, large = in_child(kind, size), in_child(kind, 10 * size)
        print(
            f"{size} {kind}: {small:.2f} s; ten times as many: {large:.2f} s, {large / small:.1f} "
            f"times as much; target 12: {verdict(large <= 12 * small)}"
        )


if __name__ == "__main__":
    main()
