"""Recognizing a run that plain `sumo` would never end."""

from collections.abc import Sequence
from typing import Any

import simcouple as sc
from simcouple_adapters.sumo.configuration import number

_HOUR = 3600.0
_DAY = 24 * _HOUR
_LOOK_AHEAD, _ENDLESS_STOP, _ENDLESS_RUN = _DAY, 30 * _DAY, 7 * _DAY
"""An event beyond the horizon is not waited for. These trade a jam's cost against cutting short."""


class GridlockDetector:
    """Looks at a run without an `end` once in each simulated hour.

    A standstill is final when no vehicle has moved for an hour and nothing that is scheduled
    could move one: the end of a stop or of a long phase, a teleport, a later departure, or one
    of the scenario's own `events`, which are times.
    """

    def __init__(self, sumo: Any, events: Sequence[float]) -> None:
        self._sumo, self._events = sumo, events
        self._checked_at = self._changed_at = float(sumo.simulation.getTime())
        self._distances: dict[str, float] = {}
        self._backlog = 0

    def is_final(self, now: float) -> bool:
        if now - self._checked_at < _HOUR:
            return False
        vehicle, before, backlog = self._sumo.vehicle, self._distances, self._backlog
        self._checked_at = now
        self._distances = {name: vehicle.getDistance(name) for name in vehicle.getIDList()}
        self._backlog = len(self._sumo.simulation.getPendingVehicles())
        if not before or before.keys() != self._distances.keys() or self._has_timed_stop():
            self._changed_at = now
            return False
        # A flow that only lengthens the queue outside is no reason to wait for its end.
        awaits_departure = self._backlog <= backlog and self._expects_others()
        if before == self._distances and not (awaits_departure or self._will_move(now)):
            return True
        if now - self._changed_at >= _ENDLESS_RUN:
            raise sc.SimulationError(
                "the same vehicles have been under way for a week, so the scenario does not "
                "seem to end. Set arguments.end"
            )
        return False

    def _has_timed_stop(self) -> bool:
        vehicle = self._sumo.vehicle
        stopped = filter(vehicle.isStopped, self._distances)
        return any(0 < vehicle.getStops(name, 1)[0].duration < _ENDLESS_STOP for name in stopped)

    def _expects_others(self) -> bool:
        """Whether SUMO expects more than the vehicles that stand or queue, and their riders."""
        sumo = self._sumo
        present = [*self._distances, *sumo.simulation.getPendingVehicles()]
        # SUMO does not expect a vehicle that waits for a person or a container to board.
        count = sum(passengers(sumo, n) + (not sumo.vehicle.isStoppedTriggered(n)) for n in present)
        return bool(sumo.simulation.getMinExpectedNumber() > count)

    def _will_move(self, now: float) -> bool:
        sumo, lights = self._sumo, self._sumo.trafficlight
        teleports = number(sumo.simulation.getOption("time-to-teleport")) > 0
        if teleports and not all(map(sumo.vehicle.isStopped, self._distances)):
            return True
        slow = (name for name in lights.getIDList() if lights.getPhaseDuration(name) >= _HOUR)
        events = [*self._events, *map(lights.getNextSwitch, slow)]
        return any(now - _HOUR < time < now + _LOOK_AHEAD for time in events)


def passengers(sumo: Any, vehicle: str) -> int:
    """The persons and containers on board."""
    count = int(sumo.vehicle.getPersonNumber(vehicle))
    if sumo.vehicle.getParameter(vehicle, "has.container.device") == "true":
        count += len(sumo.vehicle.getParameter(vehicle, "device.container.IDList").split())
    return count
