"""Statistics of a run's trips, in which a jam cannot hide its victims."""

from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import simcouple as sc

EMISSIONS = {"co2": "CO2_abs", "nox": "NOx_abs", "pmx": "PMx_abs", "fuel": "fuel_abs"}
TIMES = {"duration": "duration", "time_loss": "timeLoss", "waiting": "waitingTime"}
OUTPUTS = [*TIMES, *EMISSIONS, "arrivals", "unfinished", "teleports"]


def trip_statistics(path: Path, since: float, end: float) -> dict[str, float]:
    """Of the trips that were due to begin from `since` on.

    Waiting to enter the network counts as lost time. A vehicle that has not arrived counts until
    the `end`, even if it was removed. Emissions, in grams, are shared among those that arrived.
    """
    totals: Counter[str] = Counter()
    for _, trip in ElementTree.iterparse(path):
        if trip.tag != "tripinfo":
            continue
        depart, delay = float(trip.attrib["depart"]), float(trip.attrib["departDelay"])
        due = (depart if depart >= 0 else end) - delay
        has_arrived = float(trip.attrib["arrival"]) >= 0 and trip.get("vaporized", "") in ("", "0")
        if due >= since - 1e-6:
            missing = (
                0 if has_arrived else max(0, end - due - delay - float(trip.attrib["duration"]))
            )
            totals["arrivals" if has_arrived else "unfinished"] += 1
            totals.update(
                {n: float(trip.attrib[key]) + delay + missing for n, key in TIMES.items()}
            )
            for emitted in trip.iter("emissions"):
                totals.update(
                    {n: float(emitted.attrib[key]) / 1000 for n, key in EMISSIONS.items()}
                )
        trip.clear()
    if not (count := totals["arrivals"] + totals["unfinished"]):
        raise sc.SimulationError("no trip began after the warm-up. Shorten it, or add traffic")
    return {
        **{name: totals[name] / count for name in TIMES},
        **{name: totals[name] / max(1, totals["arrivals"]) for name in EMISSIONS},
        **{name: totals[name] for name in ("arrivals", "unfinished")},
    }
