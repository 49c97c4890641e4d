"""Values from the last line, from JSON and from XML."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import simcouple as sc
from simcouple.toolkit import is_number, parse_numbers, suggest
from simcouple_adapters.readers.files import CHUNK, read_chunks, read_last_line, read_text
from simcouple_adapters.readers.xmlfile import parse_xml

_PAIR = re.compile(r"(?<![^\s,;])([^\s=,;]++)\s*+=\s*+((?:[^\s,;]|,(?=\d++(?![\w.]*+\s*+=)))++)")


def parse_result_line(line: str, decimal: str | None = None) -> dict[str, Any]:
    """A JSON object, `name=value` pairs, or one number."""
    if is_number(line):
        return {"value": parse_numbers([line], decimal)[0]}
    if line.startswith("{"):
        named = _load_json(line)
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


def read_json_text(path: Path) -> str:
    """A file's text, or just its last line if it is a long log that ends with a line of JSON."""
    if path.is_file() and path.stat().st_size > CHUNK and _is_json(last := read_last_line(path)):
        lines = next(read_chunks(path)).strip().split("\n")[:-1]
        if not all(map(_is_json, lines)):  # Else it may have one value a line.
            return last
    return read_text(path)


def json_values(text: str, path: str) -> list[str]:
    """What a path such as `forces.drag` or `steps[-1].cd` leads to. Lists give all their items."""
    found = [_load_json(text)]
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


def xml_values(text: str, path: str, attribute: str | None) -> list[str]:
    """An attribute or the text of every element that an ElementTree path finds, at any depth."""
    document = ElementTree.Element("document")
    document.append(parse_xml(text))
    elements = document.findall(xml_query(path))
    if not elements:
        tags = dict.fromkeys(element.tag for element in document[0].iter())
        raise sc.SimulationError(f"no element matches {path!r}. {suggest(path, tags)}")
    if attribute is None:
        return [element.text or "" for element in elements]
    for element in elements:
        if attribute not in element.attrib:
            hint = suggest(attribute, element.attrib)
            raise sc.SimulationError(f"<{element.tag}> has no attribute {attribute!r}. {hint}")
    return [element.attrib[attribute] for element in elements]


def xml_query(path: str) -> str:
    return f".{path}" if path.startswith("/") else ".//" + re.sub(r"^\.//?", "", path)


def _load_json(text: str) -> Any:
    """A whole document; else one value a line; else just the last line, after other output."""
    try:
        with suppress(ValueError):
            return json.loads(text)
        with suppress(ValueError):
            return [json.loads(line) for line in text.strip().split("\n")]
        return json.loads(_last_line(text))
    except ValueError as error:
        raise sc.SimulationError(f"{_last_line(text)[:80]!r} is not valid JSON: {error}") from None
    except RecursionError:
        raise sc.SimulationError("the JSON nests too deeply") from None


def _is_json(line: str) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _last_line(text: str) -> str:
    return text.rstrip().rpartition("\n")[2].strip()


def _descend(value: Any, key: str) -> list[Any]:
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


def _json_output(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {"value", "error"}:
        return sc.Estimate(**value)
    return parse_numbers([value])[0] if isinstance(value, str) and is_number(value) else value
