"""A reader for the SCPN and eDSPN files that the tool TimeNET saves."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar
from xml.etree.ElementTree import Element

import simcouple as sc
from simcouple.toolkit import decode_text, detect_encoding, read_bytes, suggest
from simcouple_adapters.readers.xmlfile import parse_xml

T = TypeVar("T")

MAX_MB = 64

_log = logging.getLogger("simcouple")

_DECORATION = frozenset({"graphics", "handle", "comment", "label", "inscription", "attribute"})
_DELAYS = {
    "immediateTransition": None,
    "timedTransition": ("timeFunction", "{}", "EXP(1.0)"),
    "exponentialTransition": ("delay", "exponential({})", "1"),
    "deterministicTransition": ("delay", "deterministic({})", "1"),
    "generalTransition": ("delay", "{}", "UNIFORM(0.0,1.0)"),
}
"""For each timed tag: the attribute with its delay, our form of the delay, and its default."""
_DECLARATIONS = {"measure", "parameter", "definition", "recordTokentype"}
_SUPPORTED = {*_DELAYS, *_DECLARATIONS, "place", "arc", "inhibit"}
_ORDERS = {"Random": "random", "FIFO": "fifo", "LIFO": "lifo"}
_SERVERS = {"ExclusiveServer": 1, "InfiniteServer": "infinite"}
_MEMORY_POLICIES = {"PRD": "restart", "PRS": "resume"}
_KINDS = {"TimeAverage": "average", "Cumulative": "cumulative", "Instantaneous": "instantaneous"}
_HIERARCHY = {"substitutionTransition", "module", "moduleInstance", "modulePin", "libImport"}
_UNSUPPORTED_ATTRIBUTES = {"manualCode": "manual code", "timeGuard": "a time guard"}
_UNVERIFIED_DELAYS = {
    "norm": "mean, deviation",
    "lognorm": "mean and deviation of the logarithm",
    "wei": "scale, shape",
    "triang": "low, mode, high",
}
"""The distributions whose arguments are not confirmed against TimeNET, and how we read them."""


def read_timenet(path: Path) -> Iterator[tuple[str, str, object]]:
    """Yield each element of the net as its table, its name and its entry in the TOML form."""
    root = parse_xml(_decoded(read_bytes(path, MAX_MB)))
    if root.tag != "net" or root.get("netclass") not in ("SCPN", "eDSPN"):
        found = f"the net class {root.get('netclass')}" if root.tag == "net" else f"<{root.tag}>"
        raise sc.InputError(f"holds {found}. Only TimeNET's SCPN and eDSPN nets are supported.")
    for element in root:
        _refuse_unsupported(element)
    is_coloured = root.get("netclass") == "SCPN"
    arcs = _arcs_by_transition(root, is_coloured)
    for element in root:
        if element.tag == "place":
            yield "places", _name(element), _place(element, is_coloured)
        elif element.tag in _DELAYS:
            yield "transitions", _name(element), arcs[element.get("id")] | _transition(element)
        elif element.tag in _DECLARATIONS:
            yield _declaration(element, _name(element))


def _arcs_by_transition(root: Element, is_coloured: bool) -> dict[str | None, dict[str, Any]]:
    """Return the `inputs`, `outputs` and `inhibitors` of each transition, by its XML id."""
    places = {place.get("id"): _name(place) for place in root.iterfind("place")}
    ids = (element.get("id") for element in root if element.tag in _DELAYS)
    found: dict[str | None, dict[str, Any]]
    found = {key: {"inputs": {}, "outputs": {}, "inhibitors": {}} for key in ids}
    for arc in (*root.iterfind("arc"), *root.iterfind("inhibit")):
        source, target = arc.get("fromNode"), arc.get("toNode")
        inscription = arc.find("inscription")
        text = _get(arc if inscription is None else inscription, "text") or "1"
        if source in found and target in places and arc.tag == "arc":
            found[source]["outputs"].setdefault(places[target], []).append(text)
            continue
        if source not in places or target not in found:
            raise sc.InputError(f"the arc {arc.get('id')} does not join a place and a transition.")
        place, arcs = places[source], found[target]["inputs" if arc.tag == "arc" else "inhibitors"]
        if place in arcs:
            raise sc.InputError(f"two arcs lead from {place} to one transition. Make it one: 2'x.")
        # In TimeNET a bare name is a variable, even if a parameter has that name too.
        is_variable = is_coloured and arc.tag == "arc" and text.isidentifier()
        arcs[place] = f"1'{text}" if is_variable else text
    return found


def _place(place: Element, is_coloured: bool) -> dict[str, Any]:
    tokens = [marking] if (marking := _get(place, "initialMarking")) else []
    if not is_coloured:
        return {"type": None, "tokens": tokens}
    return {
        "type": _type(_get(place, "tokentype") or "int"),
        "tokens": tokens,
        "capacity": _capacity(_get(place, "capacity")),
        "order": _choice(place, "queue", _ORDERS),
    }


def _transition(element: Element) -> dict[str, Any]:
    """Return the keys of a transition, except for its arcs."""
    conditions = (_get(element, key) for key in ("globalGuard", "localGuard", "enablingFunction"))
    guards = [condition for condition in conditions if condition]
    guard = guards[0] if len(guards) == 1 else " && ".join(f"({g})" for g in guards)
    take_first = _choice(element, "takeFirst", {"false": False, "true": True})
    keys: dict[str, Any] = {"guard": guard or None, "take_first": take_first}
    if (kind := _DELAYS[element.tag]) is None:
        return keys | {key: _get(element, key) or "1" for key in ("priority", "weight")}
    attribute, form, default = kind
    name, delay = _name(element), form.format(_get(element, attribute) or default)
    if reading := _UNVERIFIED_DELAYS.get(delay.partition("(")[0].strip().lower()):
        _log.warning("%s: %s is read as (%s). Check that TimeNET agrees.", name, delay, reading)
    servers = _choice(element, "serverType", _SERVERS)
    memory = _choice(element, "preemptionPolicy", _MEMORY_POLICIES)
    return keys | {"delay": delay, "servers": servers, "memory": memory}


def _declaration(element: Element, name: str) -> tuple[str, str, object]:
    """Return the table, name and entry of a measure, parameter, definition or record type."""
    text = _get(element, "expression")
    if element.tag == "measure":
        return "measures", name, {"expression": text, "kind": _choice(element, "eval", _KINDS)}
    if element.tag == "parameter":
        return "parameters", name, _default_value(element, name)
    if element.tag == "recordTokentype":
        fields = element.iterfind("attribute")
        return "types", name, {_get(f, "name"): _type(_get(f, "dataType")) for f in fields}
    # An eDSPN writes a parameter as a definition that is a plain number.
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return "parameters", name, int(text)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        return "parameters", name, float(text)
    return "definitions", name, text


def _default_value(parameter: Element, name: str) -> object:
    kind, text = _type(_get(parameter, "dataType") or "int"), _get(parameter, "defaultValue")
    parsers: dict[str, Any] = {
        "int": int,
        "real": float,
        "bool": {"true": True, "false": False}.__getitem__,
        "string": lambda quoted: quoted.strip('"'),
    }
    try:
        return parsers[kind](text)
    except (KeyError, ValueError):
        raise sc.InputError(f"{text!r} is no {kind}. Correct it.", f"parameters.{name}") from None


def _refuse_unsupported(element: Element) -> None:
    """Raise an `InputError` that names the feature, if the element uses one that we lack."""
    parts = (e.tag for e in element.iter() if e is not element or e.tag not in _SUPPORTED)
    what = next((f"<{tag}>" for tag in parts if tag not in _DECORATION), None)
    if element.tag in _HIERARCHY:
        what = f"hierarchy (<{element.tag}>)"
    elif _get(element, "specType") not in ("", "Automatic"):
        what = f"manual code (specType {element.get('specType')})"
    for attribute, meaning in _UNSUPPORTED_ATTRIBUTES.items():
        if _get(element, attribute):
            what = what or f"{meaning} ({attribute})"
    if what:
        raise sc.InputError(f"{what} is not supported. Model it without.", _name(element))


def _decoded(data: bytes) -> str:
    """Return the file's text. Its declared encoding is used only if the data are not Unicode."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data)
    is_legacy = (
        declared and not declared[1].lower().startswith(b"utf") and not detect_encoding(data)
    )
    try:
        return decode_text(data, declared[1].decode() if declared and is_legacy else None)
    except LookupError as error:
        raise sc.InputError(f"{error}. Save it as UTF-8.") from None


def _name(element: Element) -> str:
    label = element.find("label")
    return (_get(element, "name") if label is None else _get(label, "text")) or _get(element, "id")


def _get(element: Element, attribute: str) -> str:
    """Return an attribute without surrounding space or a final semicolon."""
    return element.get(attribute, "").strip().removesuffix(";").strip()


def _choice(element: Element, attribute: str, meanings: dict[str, T]) -> T:
    """Translate an attribute's value by `meanings`, whose first key is the default."""
    value = _get(element, attribute) or next(iter(meanings))
    if value not in meanings:
        message = f"{value!r} is not supported. {suggest(value, meanings)}"
        raise sc.InputError(message, f"{_name(element)}.{attribute}")
    return meanings[value]


def _capacity(text: str) -> str | None:
    """Translate a capacity. In TimeNET 0 means no limit, even as the value of a parameter."""
    if text in ("", "0"):
        return None
    return text if text.isdecimal() else f"({text}) > 0 ? ({text}) : 1 / 0"


def _type(name: str) -> str:
    return "real" if name == "DateTime" else name
