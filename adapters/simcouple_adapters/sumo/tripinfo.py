"""Trip statistics from SUMO's tripinfo output. Unfinished trips count, so a jam scores badly."""

from collections import Counter, defaultdict
from pathlib import Path
from xml.etree import ElementTree

import simcouple as sc

EMISSIONS = {"co2": "CO2_abs", "nox": "NOx_abs", "pmx": "PMx_abs", "fuel": "fuel_abs"}
TIMES = {"duration": "duration", "time_loss": "timeLoss", "waiting": "waitingTime"}
COUNTS = ("arrivals", "unfinished", "person_arrivals", "person_unfinished", "container_arrivals")
TRAVELLERS = ("person", "container")

_ROUNDING = 1e-6


def output_names(kinds: set[str]) -> list[str]:
    """Return the outputs of a scenario with these kinds: "vehicle", "person" or "container"."""
    names = [*TIMES, *EMISSIONS] if "vehicle" in kinds else []
    names += ["arrivals", "unfinished"]
    for kind in (kind for kind in TRAVELLERS if kind in kinds):
        names += [f"{kind}_duration", f"{kind}_waiting", *(n for n in COUNTS if n.startswith(kind))]
    return names


def trip_statistics(path: Path, since: float, end: float, kinds: set[str]) -> dict[str, float]:
    """Return the statistics of the trips that were due to begin from `since` on.

    Waiting to enter the network counts as lost time. A vehicle that has not arrived counts until
    the `end`, even if it was removed. Emissions, in grams, are shared among those that arrived.
    The expected `kinds` of traffic get their counts even if they have no trip.
    """
    totals: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for _, trip in ElementTree.iterparse(path):
        if trip.tag == "tripinfo":
            totals["vehicle"].update(_of_vehicle(trip, since, end))
        elif (kind := trip.tag.removesuffix("info")) in TRAVELLERS:
            totals[kind].update(_of_traveller(trip, since, end))
        else:
            continue
        trip.clear()
    if not any(totals.values()):
        raise sc.SimulationError(
            "no trip began after the warm-up. Shorten it, or add traffic"
            if since > 0
            else "no trip began. Add traffic between the scenario's begin and end"
        )
    found: dict[str, float] = {}
    for name in output_names(kinds | totals.keys()):
        kind, _, measure = name.partition("_")
        sums, measure = (totals[kind], measure) if kind in TRAVELLERS else (totals["vehicle"], name)
        if name in COUNTS:
            found[name] = sums[measure]
        elif count := sums["arrivals"] + sums["unfinished"]:
            found[name] = sums[measure] / (max(1, sums["arrivals"]) if name in EMISSIONS else count)
    return found


def _of_vehicle(trip: ElementTree.Element, since: float, end: float) -> dict[str, float]:
    """Return what one vehicle's trip adds to the totals."""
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
    """Return what the trip of one person or container adds to the totals.

    SUMO writes -1 for a departure that is still to come, and for the duration of an unfinished
    trip.
    """
    depart, duration = float(trip.attrib["depart"]), float(trip.attrib["duration"])
    if depart < 0 or depart < since - _ROUNDING:
        return {}
    if duration < 0 and trip.tag == "containerinfo":  # SUMO lists only some of these.
        return {}
    return {
        "duration": duration if duration >= 0 else end - depart,
        "waiting": max(0, float(trip.attrib["waitingTime"])),
        "arrivals" if duration >= 0 else "unfinished": 1,
    }
