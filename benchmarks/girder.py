"""The designs that `auto` needs to bring the girder of examples/girder down to 50.0 kg.

The plates are stated as ordered `values`, and for comparison as unordered `choices`. Each study has
one worker and a store of its own, and stops at the target or after 100 designs. It needs CalculiX.
"""

import shutil
import statistics
import tempfile
from pathlib import Path

import simcouple as sc
from measuring import arguments, quietly, verdict

EXAMPLE = Path(__file__).parents[1] / "examples" / "girder"
TARGET = "mass < 50.05"  # It rounds to 50.0.


def designs_needed(key: str, seed: int, budget: int) -> float:
    with tempfile.TemporaryDirectory() as folder, quietly():
        shutil.copytree(
            EXAMPLE, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.db*", "*.runs")
        )
        study = Path(folder, "study.toml")
        study.write_text(study.read_text().replace("values =", f"{key} ="))
        result = sc.run(study, seed=seed, workers=1, evaluations=budget, stop_when=TARGET)
    return result.evaluations if result.stop_reason == "condition met" else float("inf")


def main() -> None:
    options = arguments(__doc__)
    seeds, budget = ([0], 3) if options.quick else (range(5), 100)
    for key in ("values", "choices"):
        counts = [designs_needed(key, seed, budget) for seed in seeds]
        median = statistics.median(counts)
        target = f"; target 35: {verdict(median <= 35)}" * (key == "values")
        print(f"{key}: {counts}, median {median:g}{target}", flush=True)


if __name__ == "__main__":
    main()
