"""Vehicle types (`<vType>`): finding their definitions and setting their attributes."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree

import simcouple as sc
from simcouple.toolkit import suggest
from simcouple_adapters.sumo.connection import program
from simcouple_adapters.sumo.input_files import DEMAND_FILES, InputFiles
from simcouple_adapters.sumo.timings import Value
from simcouple_adapters.sumo.xml_documents import Element, read_xml

Types = Mapping[str, Mapping[str, Value]]

_BUILT_IN: dict[str, dict[str, str]] = {
    "DEFAULT_VEHTYPE": {},
    "DEFAULT_PEDTYPE": {"vClass": "pedestrian"},
    "DEFAULT_BIKETYPE": {"vClass": "bicycle"},
    "DEFAULT_TAXITYPE": {"vClass": "taxi"},
    "DEFAULT_RAILTYPE": {"vClass": "rail"},
    "DEFAULT_CONTAINERTYPE": {"vClass": "container"},
}
"""The types that SUMO has without a definition, and the attributes that define the same."""


class VehicleTypes:
    """The types and type distributions of a scenario, and the attributes `wanted` for them.

    An id may have several definitions, because a saved state repeats them.
    """

    def __init__(self, inputs: InputFiles, wanted: Types) -> None:
        self._inputs, self._wanted = inputs, wanted
        self._types: dict[str, list[Element]] = {}
        self._distributions: dict[str, list[Element]] = {}
        for element in inputs.elements("<vType", *DEMAND_FILES) if wanted else ():
            if element.tag == "vType" and element.get("id"):
                self._types.setdefault(element.get("id"), []).append(element)
            elif element.tag == "vTypeDistribution":
                self._distributions.setdefault(element.get("id"), []).append(element)

    def check(self) -> None:
        """Refuse an unknown type, and a `probability` that would have no effect."""
        known = [*self._types, *self._distributions, *_BUILT_IN]
        for name, attributes in self._wanted.items():
            if name not in known:
                self._inputs.check_syntax()
                hint = suggest(name, known)
                raise sc.InputError(
                    f"the scenario has no such type. {hint}", f"vehicle_types.{name}"
                )
            if "probability" in attributes:
                self._check_probability(name)

    def set_attributes(self, fill: Callable[[Value], str]) -> list[ElementTree.Element]:
        """Edit the definitions, and return new ones for the built-in types that have none."""
        self.check()
        by_type: dict[str, dict[str, str]] = {}
        # Distributions come first, so that the attributes set on a member override theirs.
        for name in sorted(self._wanted, key=lambda name: name not in self._distributions):
            texts = {key: fill(value) for key, value in self._wanted[name].items()}
            for member in self._members(name):
                by_type.setdefault(member, {}).update(texts)
        for name, texts in by_type.items():
            for element in self._types.get(name, []):
                # A nested car-following model overrides its type, and ignores what it lacks.
                for part in (element, *self._inputs.children(element, "carFollowing")):
                    part.update(texts)
        return [
            ElementTree.Element("vType", {"id": name, **_BUILT_IN[name], **texts})
            for name, texts in by_type.items()
            if name in _BUILT_IN and name not in self._types
        ]

    def _members(self, name: str, above: tuple[str, ...] = ()) -> Iterator[str]:
        """Yield the ids of the types in the distribution `name`, or `name` itself for a type."""
        if name not in self._distributions:
            yield name
        elif name not in above:
            for distribution in self._distributions[name]:
                nested = self._inputs.children(distribution, "vType")
                listed = distribution.get("vTypes").split()
                for member in (*listed, *(item.get("id") or item.get("refId") for item in nested)):
                    yield from self._members(member, (*above, name))

    def _check_probability(self, name: str) -> None:
        key = f"vehicle_types.{name}.probability"
        if name in self._distributions:
            members = ", ".join(dict.fromkeys(self._members(name)))
            raise sc.InputError(f"{name} is a distribution. Set it on one of {members}.", key)
        for other, elements in self._distributions.items():
            if any(e.get("probabilities") and name in e.get("vTypes").split() for e in elements):
                raise sc.InputError(
                    f"the distribution {other} overrides it with `probabilities`. Write a "
                    "placeholder there, and list its file under `templates`.",
                    key,
                )


def check_attributes(types: Types) -> None:
    """Refuse attributes that SUMO's schema lacks, if it is installed. SUMO would ignore them."""
    try:
        schema = read_xml(Path(program("sumo")).parents[1] / "data/xsd/types/route.xsd")
    except sc.InputError:
        return
    parts = [p for p in schema if p.get("name", "").startswith(("vTypeBase", "vTypeType", "cf"))]
    known = {item.get("name", "") for part in parts for item in part.iter("attribute")} - {"id"}
    for name, attributes in types.items():
        for key in attributes.keys() - known:
            hint = suggest(key, sorted(known))
            raise sc.InputError(
                f"a vType has no such attribute. {hint}", f"vehicle_types.{name}.{key}"
            )
