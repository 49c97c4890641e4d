"""The command `init`."""

import shlex
import shutil
from itertools import takewhile
from pathlib import Path

from simcouple.config.registry import Registry
from simcouple.reporting.text.formatting import columns
from simcouple.util.errors import InputError


def init_command(template: str | None, folder: Path) -> None:
    registry = Registry()
    if template is None:
        rows = [
            [entry.name, "".join(_remarks(Path(entry.target))[:1])]
            for entry in registry.entries("template")
        ]
        print("Templates (`simcouple init TEMPLATE [DIR]` writes one)", *columns(rows), sep="\n")
        return
    source = Path(registry.find("template", template).target)
    found = (path for path in source.rglob("*") if "__pycache__" not in path.parts)
    files = {path: folder / path.relative_to(source) for path in sorted(found) if path.is_file()}
    for target in files.values():
        if target.exists():
            raise InputError(
                "exists already, so nothing was written. Name another folder.", "", str(target)
            )
    try:
        for path, target in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
            if path.read_bytes().startswith(b"#!"):
                target.chmod(0o755)
            print(f"Wrote {target}")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", file=str(folder)) from None
    for remark in filter(None, _remarks(source)[1:]):
        print(remark)
    steps = []
    if (folder / "pyproject.toml") in files.values():
        place = folder if folder.is_absolute() or folder == Path() else f"./{folder}"
        steps += [["pip", "install", "--editable", f"{place}[test]"], ["pytest", str(folder)]]
    if (folder / "study.toml") in files.values():
        steps += [["simcouple", "run", str(folder / "study.toml")]]
    if steps:
        print("Next:", "\n      ".join(map(shlex.join, steps)))


def _remarks(template: Path) -> list[str]:
    """The comments that open a template's study file. The first is its purpose."""
    study = template / "study.toml"
    lines = study.read_text("utf-8").splitlines() if study.exists() else []
    return [line[2:] for line in takewhile(lambda line: line.startswith("#"), lines)]
