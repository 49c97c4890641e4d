"""TimeNET's SCPN and eDSPN files, as it saves them."""

import logging
import re
from pathlib import Path
from typing import Any, TypeVar
from xml.etree.ElementTree import Element

import simcouple as sc
from simcouple.toolkit import decode_text, detect_encoding, read_bytes, suggest, under_key
from simcouple_adapters.petri.net import Net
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
_READ = {
    *_DELAYS,
    "place",
    "arc",
    "inhibit",
    "measure",
    "parameter",
    "definition",
    "recordTokentype",
}
_HIERARCHY = {"substitutionTransition", "module", "moduleInstance", "modulePin", "libImport"}
_UNSUPPORTED_ATTRIBUTES = {"manualCode": "manual code", "timeGuard": "a time guard"}
_UNVERIFIED_DELAYS = {
    "norm": "mean, deviation",
    "lognorm": "mean and deviation of the logarithm",
    "wei": "scale, shape",
    "triang": "low, mode, high",
}


def read_timenet(path: Path) -> Net:
    root = parse_xml(_decoded(read_bytes(path, MAX_MB)))
    if root.tag != "net" or root.get("netclass") not in ("SCPN", "eDSPN"):
        found = f"the net class {root.get('netclass')}" if root.tag == "net" else f"<{root.tag}>"
        raise sc.InputError(f"holds {found}. Only TimeNET's SCPN and eDSPN nets are supported.")
    for element in root:
        _refuse_unsupported(element)
    return _Reader(root).net


class _Reader:
    def __init__(self, root: Element) -> None:
        self.net = Net()
        self._coloured = root.get("netclass") == "SCPN"
        self._place_names = {place.get("id"): _name(place) for place in root.iterfind("place")}
        self._arcs: dict[str | None, dict[str, dict[str, Any]]] = {
            element.get("id"): {"inputs": {}, "outputs": {}, "inhibitors": {}}
            for element in root
            if element.tag in _DELAYS
        }
        for arc in (*root.iterfind("arc"), *root.iterfind("inhibit")):
            self._arc(arc)
        readers = dict.fromkeys(_DELAYS, self._transition) | {
            "place": self._place,
            "measure": self._measure,
            "parameter": self._parameter,
            "definition": self._definition,
            "recordTokentype": self._record,
        }
        for element in root:
            if element.tag in readers:
                readers[element.tag](element, _name(element))

    def _arc(self, arc: Element) -> None:
        source, target = arc.get("fromNode"), arc.get("toNode")
        inscription = arc.find("inscription")
        text = _get(arc if inscription is None else inscription, "text") or "1"
        if source in self._arcs and target in self._place_names and arc.tag == "arc":
            self._arcs[source]["outputs"].setdefault(self._place_names[target], []).append(text)
            return
        if source not in self._place_names or target not in self._arcs:
            raise sc.InputError(f"the arc {arc.get('id')} does not join a place and a transition.")
        place = self._place_names[source]
        arcs = self._arcs[target]["inputs" if arc.tag == "arc" else "inhibitors"]
        if place in arcs:
            raise sc.InputError(f"two arcs lead from {place} to one transition. Make it one: 2'x.")
        # Here a bare name is a variable, even if a parameter has that name too.
        is_variable = self._coloured and arc.tag == "arc" and text.isidentifier()
        arcs[place] = f"1'{text}" if is_variable else text

    def _place(self, place: Element, name: str) -> None:
        tokens = [marking] if (marking := _get(place, "initialMarking")) else []
        if not self._coloured:
            self.net.place(name, tokens=tokens)
            return
        orders = {"Random": "random", "FIFO": "fifo", "LIFO": "lifo"}
        self.net.place(
            name,
            _type(_get(place, "tokentype") or "int"),
            tokens=tokens,
            capacity=_capacity(_get(place, "capacity")),
            order=_choice(place, "queue", orders),
        )

    def _transition(self, element: Element, name: str) -> None:
        conditions = (
            _get(element, key) for key in ("globalGuard", "localGuard", "enablingFunction")
        )
        guards = [condition for condition in conditions if condition]
        keys: dict[str, Any] = {
            **self._arcs[element.get("id")],
            "guard": (guards[0] if len(guards) == 1 else " && ".join(f"({g})" for g in guards))
            or None,
            "take_first": _choice(element, "takeFirst", {"false": False, "true": True}),
        }
        if (kind := _DELAYS[element.tag]) is None:
            priority, weight = (_get(element, key) or "1" for key in ("priority", "weight"))
            self.net.immediate(name, priority=priority, weight=weight, **keys)
            return
        attribute, form, default = kind
        delay = form.format(_get(element, attribute) or default)
        if reading := _UNVERIFIED_DELAYS.get(delay.partition("(")[0].strip().lower()):
            _log.warning("%s: %s is read as (%s). Check that TimeNET agrees.", name, delay, reading)
        servers = _choice(
            element, "serverType", {"ExclusiveServer": 1, "InfiniteServer": "infinite"}
        )
        memory = _choice(element, "preemptionPolicy", {"PRD": "restart", "PRS": "resume"})
        self.net.timed(name, delay, servers=servers, memory=memory, **keys)

    def _measure(self, measure: Element, name: str) -> None:
        kinds = {
            "TimeAverage": "average",
            "Cumulative": "cumulative",
            "Instantaneous": "instantaneous",
        }
        self.net.measure(name, _get(measure, "expression"), _choice(measure, "eval", kinds))

    def _parameter(self, parameter: Element, name: str) -> None:
        kind, text = _type(_get(parameter, "dataType") or "int"), _get(parameter, "defaultValue")
        parsers: dict[str, Any] = {
            "int": int,
            "real": float,
            "bool": {"true": True, "false": False}.__getitem__,
            "string": lambda quoted: quoted.strip('"'),
        }
        try:
            value = parsers[kind](text)
        except (KeyError, ValueError):
            raise sc.InputError(
                f"{text!r} is no {kind}. Correct it.", f"parameters.{name}"
            ) from None
        self.net.parameter(name, value)

    def _definition(self, definition: Element, name: str) -> None:
        """One that is just a number is how an eDSPN spells a parameter."""
        text = _get(definition, "expression")
        if re.fullmatch(r"[-+]?\d{1,18}", text):
            self.net.parameter(name, int(text))
        elif re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
            self.net.parameter(name, float(text))
        else:
            self.net.define(name, text)

    def _record(self, record: Element, name: str) -> None:
        fields = {_get(f, "name"): _type(_get(f, "dataType")) for f in record.iterfind("attribute")}
        self.net.record(name, **fields)


def _refuse_unsupported(element: Element) -> None:
    parts = (part.tag for part in element.iter() if part is not element or part.tag not in _READ)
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
    return element.get(attribute, "").strip().removesuffix(";").strip()


def _choice(element: Element, attribute: str, meanings: dict[str, T]) -> T:
    """What an attribute means. The first of `meanings` is its default."""
    value = _get(element, attribute) or next(iter(meanings))
    with under_key(_name(element)):
        if value not in meanings:
            raise sc.InputError(
                f"{value!r} is not supported. {suggest(value, meanings)}", attribute
            )
    return meanings[value]


def _capacity(text: str) -> str | None:
    """In TimeNET 0 means no limit, also where a parameter gives it."""
    if text in ("", "0"):
        return None
    return text if text.isdecimal() else f"({text}) > 0 ? ({text}) : 1 / 0"


def _type(name: str) -> str:
    return "real" if name == "DateTime" else name
