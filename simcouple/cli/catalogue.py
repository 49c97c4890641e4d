"""The commands `plugins` and `init`."""

import inspect
import json
import shlex
import shutil
from pathlib import Path
from textwrap import fill
from typing import get_args

from pydantic import BaseModel

from simcouple.cli.terminal import note
from simcouple.display.wording import columns
from simcouple.errors import InputError, suggest
from simcouple.registry import KINDS, Entry, Registry


def plugins_command(name: str | None) -> None:
    registry = Registry()
    if name is None:
        for kind in KINDS:
            rows = [[entry.name, _summary(entry)] for entry in registry.entries(kind)]
            print(f"{kind.title()}s", *columns(rows), sep="\n")
        print("`simcouple plugins NAME` shows a plugin's options.")
        for problem in registry.problems:
            note(f"Warning: {problem}")
        return
    entries = [entry for kind in KINDS for entry in registry.entries(kind)]
    named = [entry for entry in entries if entry.name == name]
    if not named:
        hints = [suggest(name, [entry.name for entry in entries]), *registry.problems]
        raise InputError(f"unknown plugin {name!r}. {' '.join(hints)}")
    for entry in named:
        plugin = entry.load()
        print(f"{entry.name}: {entry.kind} from {entry.source}\n")
        print(inspect.cleandoc(plugin.__doc__ or "It has no description."))
        if plugin.Options.model_fields:
            print("\nOptions", *_options(plugin.Options, "  "), sep="\n")


def _summary(entry: Entry) -> str:
    try:
        return entry.summary()
    except InputError as error:
        return f"BROKEN: {error}"


def _options(model: type[BaseModel], margin: str) -> list[str]:
    lines = []
    own_first = sorted(model.model_fields, key=lambda name: name not in model.__annotations__)
    for key in own_first:
        field = model.model_fields[key]
        name = field.alias or key
        default = field.get_default(call_default_factory=True)
        if field.is_required():
            lines.append(f"{margin}{name} (required)")
        else:
            shown = "" if default in (None, [], {}) else f" = {json.dumps(default, default=str)}"
            lines.append(f"{margin}{name}{shown}")
        if field.description:
            inner = f"{margin}    "
            lines.append(
                fill(field.description, 100, initial_indent=inner, subsequent_indent=inner)
            )
        for nested in get_args(field.annotation):
            if isinstance(nested, type) and issubclass(nested, BaseModel):
                lines += _options(nested, f"{margin}    ")
    return lines


def init_command(template: str | None, folder: Path) -> None:
    registry = Registry()
    if template is None:
        rows = [
            [entry.name, _purpose(Path(entry.target))] for entry in registry.entries("template")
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
    if (folder / "study.toml") in files.values():
        print(f"Next: simcouple run {shlex.quote(str(folder / 'study.toml'))}")


def _purpose(template: Path) -> str:
    """The comment that opens a template's study file."""
    study = template / "study.toml"
    return study.read_text("utf-8").partition("\n")[0].lstrip("# ") if study.exists() else ""
