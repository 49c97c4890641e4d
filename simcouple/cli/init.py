"""The command `init`."""

import shlex
import shutil
from itertools import takewhile
from pathlib import Path

from simcouple.config.registry import Registry
from simcouple.reporting.export import writing
from simcouple.reporting.text.formats import columns
from simcouple.util.errors import InputError
from simcouple.util.text_files import decode_text

_EXISTS = "exists already, so nothing was written. Name another folder."


def init_command(template: str | None, folder: Path) -> None:
    registry = Registry()
    if template is None:
        entries = registry.entries("template")
        rows = [[entry.name, "".join(_remarks(Path(entry.target))[:1])] for entry in entries]
        print("Templates (`simcouple init TEMPLATE [DIR]` writes one)", *columns(rows), sep="\n")
        return
    source = Path(registry.find("template", template).target)
    found = (path for path in source.rglob("*") if "__pycache__" not in path.parts)
    files = {path: folder / path.relative_to(source) for path in sorted(found) if path.is_file()}
    for target in files.values():
        if target.exists():
            raise InputError(_EXISTS, file=str(target))
    for path, target in files.items():
        with writing(target):
            shutil.copyfile(path, target)
            if path.read_bytes().startswith(b"#!"):
                target.chmod(0o755)
        print(f"Wrote {target}")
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
    """Return the comments that open a template's study file. The first states its purpose."""
    study = template / "study.toml"
    lines = decode_text(study.read_bytes()).splitlines() if study.exists() else []
    return [line[2:] for line in takewhile(lambda line: line.startswith("#"), lines)]
