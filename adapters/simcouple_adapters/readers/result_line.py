"""The last line that a program prints, which holds its outputs unless the study says otherwise."""

import re
from typing import Any

import simcouple as sc
from simcouple.toolkit import is_number, parse_numbers
from simcouple_adapters.readers.json_output import load_json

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


def _json_output(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {"value", "error"}:
        return sc.Estimate(**value)
    return parse_numbers([value])[0] if isinstance(value, str) and is_number(value) else value
