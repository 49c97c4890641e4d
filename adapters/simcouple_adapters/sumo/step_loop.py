"""The loop that advances a simulation to the step at which plain `sumo` would end it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from simcouple_adapters.sumo.gridlock import GridlockDetector, passengers

_SECONDS_PER_CALL = 60.0
"""The seconds to simulate in one call, if nothing needs to be checked after each step."""
_ROUNDING = 1e-6


class StepLoop:
    """Advances a simulation, and decides when it ends. SUMO leaves that to a TraCI client."""

    def __init__(
        self, sumo: Any, control: Callable[[], object] | None, events: Sequence[float]
    ) -> None:
        self._sumo, self._control = sumo, control
        end = sumo.simulation.getEndTime()
        self._end = end if end >= 0 else math.inf
        self._max_teleports = int(sumo.simulation.getOption("max-num-teleports"))
        self._gridlock = GridlockDetector(sumo, events)
        self._expected, self._is_over = -1, False

    @property
    def time(self) -> float:
        return float(self._sumo.simulation.getTime())

    def counts(self, with_discarded: bool) -> Counter[str]:
        """Return the numbers of teleports so far, and of vehicles discarded before insertion."""
        counts = Counter(teleports=self._statistic("teleports.total"))
        if with_discarded:
            vehicle = self._sumo.vehicle
            waiting = sum(vehicle.getDeparture(name) < 0 for name in vehicle.getLoadedIDList())
            absent = self._statistic("vehicles.loaded") - self._statistic("vehicles.inserted")
            counts["discarded"] = absent - waiting
        return counts

    def run(self, until: float = math.inf) -> None:
        """Advance to `until`, or to the scenario's end if that comes first."""
        until, now = min(until, self._end), self.time
        is_watched = self._control or self._end == math.inf or self._max_teleports >= 0
        while now < until - _ROUNDING and not self._is_over:
            if self._control:
                self._control()
            self._sumo.simulationStep(0.0 if is_watched else min(until, now + _SECONDS_PER_CALL))
            now = self.time
            self._is_over = self._ends_early(now)

    def _ends_early(self, now: float) -> bool:
        if self._max_teleports >= 0 and self._statistic("teleports.total") > self._max_teleports:
            return True
        return self._end == math.inf and (not self._has_traffic() or self._gridlock.is_final(now))

    def _has_traffic(self) -> bool:
        """Return whether any traffic is left that plain `sumo` would wait for.

        SUMO counts the passengers of a vehicle at a triggered stop as expected, but ends without
        them.
        """
        before, self._expected = self._expected, self._sumo.simulation.getMinExpectedNumber()
        if self._expected in (0, before):
            return bool(self._expected)
        vehicles = self._sumo.vehicle.getIDList()
        if not all(map(self._sumo.vehicle.isStoppedTriggered, vehicles)):
            return True
        return bool(self._expected > sum(passengers(self._sumo, name) for name in vehicles))

    def _statistic(self, name: str) -> int:
        return int(self._sumo.simulation.getParameter("", f"stats.{name}"))
