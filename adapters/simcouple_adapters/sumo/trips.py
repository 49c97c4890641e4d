"""Statistics of a run's trips, in which a jam cannot hide its victims."""

from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import simcouple as sc

EMISSIONS = {"co2": "CO2_abs", "nox": "NOx_abs", "pmx": "PMx_abs", "fuel": "fuel_abs"}
TIMES = {"duration": "duration", "time_loss": "timeLoss", "waiting": "waitingTime"}
COUNTS = ("arrivals", "unfinished")
TRAVELLERS = ("person", "container")

_TRAVEL_TIMES = ("duration", "waiting")
_ROUNDING = 1e-6


def output_names(kinds: set[str]) -> list[str]:
    """The outputs of a scenario with these of "vehicle", "person" and "container"."""
    names = [*TIMES, *EMISSIONS] if "vehicle" in kinds else []
    others = (kind for kind in TRAVELLERS if kind in kinds)
    return [*names, *COUNTS, *(f"{k}_{name}" for k in others for name in (*_TRAVEL_TIMES, *COUNTS))]


def trip_statistics(path: Path, since: float, end: float) -> dict[str, float]:
    """Return the statistics of the trips that were due to begin from `since` on.

    Waiting to enter the network counts as lost time. A vehicle that has not arrived counts until
    the `end`, even if it was removed. Emissions, in grams, are shared among those that arrived.
    """
    totals: dict[str, Counter[str]] = {}
    for _, trip in ElementTree.iterparse(path):
        if trip.tag == "tripinfo":
            totals.setdefault("", Counter()).update(_of_vehicle(trip, since, end))
        elif (kind := trip.tag.removesuffix("info")) in TRAVELLERS:
            totals.setdefault(f"{kind}_", Counter()).update(_of_traveller(trip, since, end))
        else:
            continue
        trip.clear()
    if not any(totals.values()):
        raise sc.SimulationError(
            "no trip began after the warm-up. Shorten it, or add traffic"
            if since > 0 and totals
            else "no trip began. Add traffic between the scenario's begin and end"
        )
    found: dict[str, float] = {}
    totals.setdefault("", Counter())
    for prefix, sums in sorted(totals.items()):
        if count := sums["arrivals"] + sums["unfinished"]:
            found |= {prefix + name: sums[name] / count for name in TIMES if name in sums}
            if not prefix:
                found |= {name: sums[name] / max(1, sums["arrivals"]) for name in EMISSIONS}
        found |= {prefix + name: sums[name] for name in COUNTS}
    return found


def _of_vehicle(trip: ElementTree.Element, since: float, end: float) -> dict[str, float]:
    depart, delay = float(trip.attrib["depart"]), float(trip.attrib["departDelay"])
    due = (depart if depart >= 0 else end) - delay
    if due < since - _ROUNDING:
        return {}
    has_arrived = float(trip.attrib["arrival"]) >= 0 and trip.get("vaporized", "") in ("", "0")
    missing = 0 if has_arrived else max(0, end - due - delay - float(trip.attrib["duration"]))
    found = {name: float(trip.attrib[key]) + delay + missing for name, key in TIMES.items()}
    for emitted in trip.iter("emissions"):
        found |= {name: float(emitted.attrib[key]) / 1000 for name, key in EMISSIONS.items()}
    return found | {"arrivals" if has_arrived else "unfinished": 1}


def _of_traveller(trip: ElementTree.Element, since: float, end: float) -> dict[str, float]:
    """SUMO writes -1 for a departure that is still to come, and for an unfinished duration."""
    depart, duration = float(trip.attrib["depart"]), float(trip.attrib["duration"])
    if depart < 0 or depart < since - _ROUNDING:
        return {}
    return {
        "duration": duration if duration >= 0 else end - depart,
        "waiting": max(0, float(trip.attrib["waitingTime"])),
        "arrivals" if duration >= 0 else "unfinished": 1,
    }
