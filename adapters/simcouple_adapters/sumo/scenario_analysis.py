"""Static analysis of a scenario: its kinds of demand, its scheduled events and its cache key."""

import math
from collections.abc import Collection, Mapping

from simcouple_adapters.sumo.configuration import is_set, number
from simcouple_adapters.sumo.input_files import DEMAND_FILES, InputFiles
from simcouple_adapters.sumo.tripinfo import TRAVELLERS

_DEMAND_TAGS = {
    "vehicle": {"vehicle", "trip", "flow"},
    **{kind: {kind, f"{kind}Flow"} for kind in TRAVELLERS},
}
_LONG_STOP = 7200
"""Release 0.1.0 mistook a stop of this many seconds for gridlock."""


def kinds_of_traffic(inputs: InputFiles) -> set[str] | None:
    """Return which of "vehicle", "person" and "container" occur, or None if only a run can tell."""
    listed = sum(len(inputs.scenario.inputs[option]) for option in DEMAND_FILES)
    documents = list(inputs.documents(*DEMAND_FILES))
    if len(list(inputs.listed(*DEMAND_FILES))) < listed or any(
        document.outline.error or document.mentions("<!ENTITY") or document.has_open_structure
        for document in documents
    ):
        return None
    tags = {tag for document in documents for tag in document.outline.tags}
    return {kind for kind, names in _DEMAND_TAGS.items() if names & tags}


def scheduled_times(inputs: InputFiles) -> list[float]:
    """Return the times at which a WAUT switches, a speed sign changes or a rerouter stops."""
    times = set()
    documents = inputs.documents("additional-files")
    for element in (element for document in documents for element in document.walk()):
        if element.tag == "WAUT":
            start = number(element.get("refTime", "0"))
            times |= {start + number(switch.get("time")) for switch in element.children}
        elif element.tag in ("step", "interval"):
            times.add(number(element.get("time") or element.get("end")))
    return sorted(filter(math.isfinite, times))


def needs_new_key(inputs: InputFiles, options: Mapping[str, str], signals: Collection[str]) -> bool:
    """Return whether release 0.1.0 ran this scenario wrongly, so that its results are invalid.

    That release left out the trips of a saved state, and overrode or ignored two limits. It mistook
    a long stop for gridlock. It also lost a timing to a WAUT, or set it on the wrong program.
    """
    listed = inputs.scenario.inputs
    limits = ("max-num-teleports", "max-depart-delay")
    if listed["load-state"] or any(is_set(options, name) for name in limits):
        return True
    has_end = is_set(options, "end")
    for element in inputs.elements("", *DEMAND_FILES):
        if element.tag == "stop":
            is_long = number(element.get("duration")) >= _LONG_STOP
            was_wrong = is_long and not (has_end or element.parent_tag.startswith(TRAVELLERS))
        elif element.tag == "tlLogic":
            is_included = element.document.run_path not in listed["additional-files"]
            was_wrong = is_included and element.get("id") in signals
        else:
            was_wrong = element.tag == "wautJunction" and element.get("junctionID") in signals
        if was_wrong:
            return True
    return False
