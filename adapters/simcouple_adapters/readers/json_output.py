"""Values from JSON that a program has written."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import simcouple as sc
from simcouple.toolkit import suggest
from simcouple_adapters.readers.output_files import CHUNK, read_chunks, read_last_line, read_text


def read_json_text(path: Path) -> str:
    """Return a file's text, or only its last line if it is a long log that ends with JSON."""
    if path.is_file() and path.stat().st_size > CHUNK and _is_json(last := read_last_line(path)):
        lines = next(read_chunks(path)).strip().split("\n")[:-1]
        if not all(map(_is_json, lines)):  # Else it may have one value a line.
            return last
    return read_text(path)


def json_values(text: str, path: str) -> list[str]:
    """Return the values at a path such as `forces.drag` or `steps[-1].cd`, as text.

    A list on the way or at the end gives all of its items.
    """
    found = [load_json(text)]
    whole_key = isinstance(found[0], dict) and path in found[0]
    for key in [path] if whole_key else re.findall(r"[^.\[\]]+", path.removeprefix("$")):
        found = [item for value in found for item in _descend(value, key)]
    items = [item for value in found for item in (value if isinstance(value, list) else [value])]
    if not items:
        raise sc.SimulationError(f"nothing matches '{path}'")
    return [_as_text(item) for item in items]


def _as_text(item: Any) -> str:
    if item is None:  # JSON has no NaN, so most writers put null in its place.
        return "nan"
    return str(int(item) if isinstance(item, bool) else item)


def load_json(text: str) -> Any:
    """Parse the text as one JSON document, or else as JSON Lines, or else only its last line."""
    last_line = text.rstrip().rpartition("\n")[2].strip()
    try:
        with suppress(ValueError):
            return json.loads(text)
        with suppress(ValueError):
            return [json.loads(line) for line in text.strip().split("\n")]
        return json.loads(last_line)
    except ValueError as error:
        raise sc.SimulationError(f"{last_line[:80]!r} is not valid JSON: {error}") from None
    except RecursionError:
        raise sc.SimulationError("the JSON nests too deeply") from None


def _is_json(line: str) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _descend(value: Any, key: str) -> list[Any]:
    """Return the values under one key of a path, which may be a list's index or `*`."""
    if isinstance(value, list):
        if not re.fullmatch(r"-?\d+", key):
            return value if key == "*" else [x for item in value for x in _descend(item, key)]
        if not -len(value) <= int(key) < len(value):
            raise sc.SimulationError(f"a list of {len(value)} has no item {key}")
        return [value[int(key)]]
    keys = value if isinstance(value, dict) else {}
    if key not in keys:
        raise sc.SimulationError(f"there is no key {key!r}. {suggest(key, keys)}")
    return [keys[key]]
