"""The detection of gridlock, in which plain `sumo` would run forever."""

from collections.abc import Sequence
from typing import Any

import simcouple as sc
from simcouple_adapters.sumo.configuration import number

_HOUR = 3600.0
_DAY = 24 * _HOUR
_LOOK_AHEAD, _ENDLESS_STOP, _ENDLESS_RUN = _DAY, 30 * _DAY, 7 * _DAY
"""How long to wait for a scheduled event, for a stop to end, and for the same vehicles to arrive.

Longer limits make a jammed run cost more. Shorter ones could end a run that would have recovered.
"""


class GridlockDetector:
    """Checks a run that has no `end` for gridlock, once in each simulated hour.

    A standstill is final when no vehicle has moved for an hour, and nothing is scheduled that could
    move one. That could be the end of a stop or of a long phase, a teleport, a later departure, or
    one of the scenario's `events`, which are given as times.
    """

    def __init__(self, sumo: Any, events: Sequence[float]) -> None:
        self._sumo, self._events = sumo, events
        self._checked_at = self._changed_at = float(sumo.simulation.getTime())
        self._distances: dict[str, float] = {}
        self._backlog = 0

    def is_final(self, now: float) -> bool:
        """Return whether the traffic has stopped for good. Fail a run that circles endlessly."""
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
        """Return whether SUMO expects more than the present vehicles and their passengers."""
        sumo = self._sumo
        present = [*self._distances, *sumo.simulation.getPendingVehicles()]
        # SUMO does not expect a vehicle that waits for a person or a container to board.
        count = sum(passengers(sumo, n) + (not sumo.vehicle.isStoppedTriggered(n)) for n in present)
        return bool(sumo.simulation.getMinExpectedNumber() > count)

    def _will_move(self, now: float) -> bool:
        """Return whether a teleport, a signal or a scheduled event may still end the standstill."""
        sumo, lights = self._sumo, self._sumo.trafficlight
        teleports = number(sumo.simulation.getOption("time-to-teleport")) > 0
        if teleports and not all(map(sumo.vehicle.isStopped, self._distances)):
            return True
        slow = (name for name in lights.getIDList() if lights.getPhaseDuration(name) >= _HOUR)
        events = [*self._events, *map(lights.getNextSwitch, slow)]
        return any(now - _HOUR < time < now + _LOOK_AHEAD for time in events)


def passengers(sumo: Any, vehicle: str) -> int:
    """Return the number of persons and containers in a vehicle."""
    count = int(sumo.vehicle.getPersonNumber(vehicle))
    if sumo.vehicle.getParameter(vehicle, "has.container.device") == "true":
        count += len(sumo.vehicle.getParameter(vehicle, "device.container.IDList").split())
    return count
