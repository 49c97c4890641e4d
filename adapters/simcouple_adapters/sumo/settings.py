"""Setting vehicle types and signal programs in a run's copy of a scenario."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from pydantic import field_validator

import simcouple as sc
from simcouple.toolkit import is_number, parse_numbers, suggest
from simcouple_adapters.sumo.connection import program
from simcouple_adapters.sumo.scenario import Scenario, read_xml, write_xml

Value = str | int | float | bool
ADDED = "simcouple.add.xml"

_DEFAULT_TYPE = "DEFAULT_VEHTYPE"


class Signal(sc.Options):
    __key_name__ = "simcouple_adapters.Signal"

    durations: dict[int, Value] = {}  # noqa: RUF012
    """The phases' seconds: a list from the first phase on, or a table by their number from 0."""
    offset: Value | None = None
    """The program's offset, in seconds."""

    @field_validator("durations", mode="before")
    @classmethod
    def _number_a_list(cls, durations: Any) -> Any:
        return dict(enumerate(durations)) if isinstance(durations, list) else durations


def find_types(
    path_of: Callable[[str], Path], scenario: Scenario, wanted: Mapping[str, object]
) -> dict[str, str]:
    """The place of the file that defines each. SUMO's default type may have none."""
    places = [*scenario.inputs["additional-files"], *scenario.inputs["route-files"]]
    found = {
        t.get("id", ""): p for p in places if wanted for t in read_xml(path_of(p)).iter("vType")
    }
    for name in (name for name in wanted if name not in found and name != _DEFAULT_TYPE):
        hint = suggest(name, [*found, _DEFAULT_TYPE])
        raise sc.InputError(f"the scenario has no such type. {hint}", f"vehicle_types.{name}")
    return {name: found[name] for name in wanted if name in found}


def check_attributes(types: Mapping[str, Mapping[str, Value]]) -> None:
    """SUMO would ignore a misspelt one. Its schema lists them, where that is installed."""
    try:
        schema = read_xml(Path(program("sumo")).parents[1] / "data/xsd/types/route.xsd")
    except sc.InputError:
        return
    known = sorted({item.get("name", "") for item in schema.iterfind(".//{*}attribute")})
    for name, attributes in types.items():
        for key in attributes.keys() - known:
            hint = suggest(key, known)
            raise sc.InputError(
                f"SUMO has no such attribute. {hint}", f"vehicle_types.{name}.{key}"
            )


def find_programs(
    path_of: Callable[[str], Path], scenario: Scenario, wanted: Mapping[str, Signal]
) -> Element:
    """Those in force, which are the last to be loaded."""
    places = [*scenario.inputs["net-file"], *scenario.inputs["additional-files"]]
    logics = (logic for p in places if wanted for logic in read_xml(path_of(p)).iter("tlLogic"))
    found: dict[str, Element] = {}
    for logic in logics:
        if logic.find("phase") is not None:
            found[logic.get("id", "")] = logic
        elif logic.get("id", "") in found:  # It only moves the offset.
            found[logic.get("id", "")].set("offset", logic.get("offset", "0"))
    programs = Element("additional")
    for name, signal in wanted.items():
        if name not in found:
            raise sc.InputError(
                f"the network has no such signal. {suggest(name, found)}", f"signals.{name}"
            )
        count = len(found[name].findall("phase"))
        if not set(signal.durations) <= set(range(count)):
            raise sc.InputError(f"its phases are 0 to {count - 1}.", f"signals.{name}.durations")
        programs.append(found[name])
    return programs


def write_settings(
    folder: Path,
    programs: Element,
    places: Mapping[str, str],
    types: Mapping[str, Mapping[str, Value]],
    signals: Mapping[str, Signal],
    fill: Callable[[Value], str],
) -> None:
    """Signals get a new program in the file `ADDED`. Types are changed where they are defined."""
    added = copy.deepcopy(programs)
    for logic in added:
        signal, phases = signals[logic.get("id", "")], logic.findall("phase")
        logic.set("programID", "simcouple")
        if signal.offset is not None:
            logic.set("offset", fill(signal.offset))
        for number, duration in signal.durations.items():
            if is_number(seconds := fill(duration)) and parse_numbers([seconds])[0] <= 0:
                raise sc.SimulationError(
                    f"phase {number} of the signal {logic.get('id')} would last {seconds} s. "
                    "Narrow the ranges, or add a constraint"
                )
            phases[number].set("duration", seconds)
    roots = {place: read_xml(folder / place) for place in set(places.values())}
    for name, attributes in types.items():
        if name not in places:
            added.append(Element("vType", id=name))
        for element in (roots[places[name]] if name in places else added).iter("vType"):
            if element.get("id") == name:
                _set_attributes(element, {key: fill(value) for key, value in attributes.items()})
    for place, root in (roots | {ADDED: added}).items():
        write_xml(root, folder / place)


def _set_attributes(vehicle_type: Element, attributes: dict[str, str]) -> None:
    """A nested car-following model would override its type's own."""
    vehicle_type.attrib.update(attributes)
    for model in (child for child in vehicle_type if child.tag.startswith("carFollowing")):
        model.attrib.update({key: attributes[key] for key in attributes.keys() & model.attrib})
