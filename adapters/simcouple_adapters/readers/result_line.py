"""The last line that a program prints, which holds its outputs unless the study says otherwise."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import simcouple as sc
from simcouple.toolkit import is_number, parse_numbers
from simcouple_adapters.readers.json_output import load_json
from simcouple_adapters.readers.output_files import read_last_line

_PAIR = re.compile(r"(?<![^\s,;])([^\s=,;]++)\s*+=\s*+((?:[^\s,;]|,(?=\d++(?![\w.]*+\s*+=)))++)")


def parse_result_line(line: str, decimal: str | None = None) -> dict[str, Any]:
    """Return the outputs in a line that is a JSON object, `name=value` pairs, or one number."""
    if is_number(line):
        return {"value": parse_numbers([line], decimal)[0]}
    if line.startswith("{"):
        named = load_json(line)
        if named.keys() == {"value", "error"}:
            named = {"value": named}
        return {name: _json_output(value) for name, value in named.items()}
    pairs = {name: text for name, text in _PAIR.findall(line) if is_number(text)}
    if not pairs:
        found = f"its last line is {line[:200]!r}" if line else "it printed nothing"
        raise sc.SimulationError(
            f"{found}. End with a JSON object, name=value pairs or one number, or set `outputs`"
        )
    return dict(zip(pairs, parse_numbers(list(pairs.values()), decimal), strict=True))


def read_result(log: Path, start: int = 0, others: Mapping[str, Any] = {}) -> dict[str, Any]:
    """Return the outputs in the last line of a log, together with the `others`.

    The line must have been printed after the first `start` bytes, which end with a line break.
    """
    with open(log, "rb") as file:
        file.seek(start)
        is_silent = start and not any(block.strip() for block in iter(lambda: file.read(4096), b""))
    if is_silent:
        raise sc.SimulationError(
            "the last step of `post` printed nothing. End with a JSON object, name=value pairs or "
            "one number, or set `outputs`"
        )
    found = parse_result_line(read_last_line(log))
    for name in sorted(found.keys() & others.keys()):
        raise sc.SimulationError(f"`post` prints {name!r}, which is an output already. Rename it")
    return {**others, **found}


def _json_output(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {"value", "error"}:
        return sc.Estimate(**value)
    return parse_numbers([value])[0] if isinstance(value, str) and is_number(value) else value
