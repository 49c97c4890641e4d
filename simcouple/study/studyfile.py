"""Reading a study file."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

from simcouple.errors import InputError, in_file, refuse_unknown, under_key
from simcouple.model.loading import forget_files
from simcouple.problem.problem import as_table
from simcouple.registry import Registry
from simcouple.study.plan import Coupling, make_coupling, parse_settings
from simcouple.study.settings import RunSettings
from simcouple.text import decode_text, detect_encoding, read_bytes

MAX_MB = 4
MAX_NESTING = 50

TABLES = "simulator parameters objectives constraints optimizer start run plugins".split()  # noqa: SIM905

_HINTS = (
    ("\N{NO-BREAK SPACE}", "This line has a non-breaking space. Type its spaces again."),
    (r"[“”‘’]", "Use straight quotes."),  # noqa: RUF001
    (r"=\s*-?\d+,\d", "Write decimals with a point, not a comma."),
    (r'"[^"]*\\', "Text with backslashes goes in single quotes."),
    (r"\b(True|False)\b", "Write true and false in lower case."),
    (r"=\s*-?\.\d|=\s*-?\d+\.(?!\d)", "A decimal point needs a digit on both sides."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z./]", "Text goes in quotes."),
    (r"^[^=]*:|\{[^=]*:", "Write key = value, not key: value."),
    (r"\{[^}]*$", "A { ... } table must stay on one line."),
)


def load_study(path: Path, overrides: Mapping[str, Any]) -> Coupling:
    """Build all that a study file describes. `overrides` replace keys of its `[run]`."""
    tables = read_tables(path)
    settings = run_settings(path, tables, overrides)
    folder = path.absolute().parent
    with in_file(path):
        if "simulator" not in tables:
            raise InputError('is missing. Add a [simulator] table with name = "...".', "simulator")
        forget_files()
        return make_coupling(tables, settings, load_registry(tables, folder), folder, path.name)


def load_registry(tables: Mapping[str, Any], folder: Path) -> Registry:
    """The installed plugins, and those in the files that the study names."""
    registry = Registry()
    files = tables.get("plugins", [])
    with under_key("plugins"):
        for file in files if isinstance(files, list) else [files]:
            if not isinstance(file, str):
                raise InputError('must list Python files: plugins = ["my_plugin.py"].')
            registry.add_file(Path(file), folder)
    return registry


def run_settings(
    path: Path, tables: Mapping[str, Any], overrides: Mapping[str, Any]
) -> RunSettings:
    """The file's paths start at its folder; those of `overrides` start at the current one."""
    with in_file(path):
        table = {"store": f"{path.stem}.db", **as_table(tables.get("run"), "run")}
        with under_key("run"), chdir(path.absolute().parent):
            from_file = RunSettings.parse(table)
    given = parse_settings(overrides)
    return from_file.model_copy(update={key: getattr(given, key) for key in given.model_fields_set})


def read_tables(path: Path) -> dict[str, Any]:
    if is_store(path):
        raise InputError("is a store. Name the study file, which ends in .toml.", file=str(path))
    if path.is_dir():
        raise InputError(
            f"is a folder. Name the study file: {path / 'study.toml'}.", file=str(path)
        )
    data = read_bytes(path, MAX_MB)
    with in_file(path):
        tables = _parse(data)
        for key in tables.keys() & RunSettings.model_fields.keys():
            raise InputError("belongs in the [run] table. Move it there.", key=key)
        refuse_unknown(tables, TABLES)
    return tables


def is_store(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with open(path, "rb") as file:
                return file.read(13) == b"SQLite format"
    return False


def _parse(data: bytes) -> dict[str, Any]:
    text = decode_text(data)
    # tomllib needs quadratic time for a long dotted key.
    if re.search(
        rf"""(?:\.[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}""", text
    ):
        raise InputError(f"nests deeper than {MAX_NESTING} levels.")
    try:
        tables = tomllib.loads(text)
        too_deep = _depth(tables) > MAX_NESTING
    except RecursionError:
        too_deep = True
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}.{_point_at(str(error), text)}") from None
    if too_deep:
        raise InputError(f"nests deeper than {MAX_NESTING} levels.")
    if detect_encoding(data) is None and not repr(tables).isascii():
        # In a comment a wrong guess of the code page would do no harm; in a value it would.
        word = re.findall(r"\w*[^\x00-\x7f]+\w*", repr(tables))[0]
        raise InputError(f"is not UTF-8, so {word!r} may be misread. Save the file as UTF-8.")
    return tables


def _depth(value: object) -> int:
    items = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    )
    return 0 if items is None else 1 + max(map(_depth, items), default=0)


def _point_at(message: str, text: str) -> str:
    number = re.search(r"line (\d+)", message)
    lines = text.rstrip().split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1 if number else -1][:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f"\n    {line}\n{hint}".rstrip()
