"""Advancing a simulation to its end."""

import math
from collections.abc import Callable
from typing import Any

_STRIDE, _GRIDLOCK = 60.0, 3600.0
"""Seconds between looks at a run without a controller, and of standstill that end any run."""


class Stepper:
    def __init__(self, sumo: Any, control: Callable[[], object] | None) -> None:
        self._sumo, self._control = sumo, control
        end = sumo.simulation.getEndTime()
        self._end = end if end >= 0 else math.inf
        self._looked_at, self._vehicles = self.time, ()

    @property
    def time(self) -> float:
        return float(self._sumo.simulation.getTime())

    @property
    def teleports(self) -> int:
        return int(self._sumo.simulation.getParameter("", "stats.teleports.total"))

    def run(self, until: float = math.inf) -> None:
        """Or to the scenario's end; without one, until all vehicles have arrived or none can."""
        until = min(until, self._end)
        while self.time < until and (self._end < math.inf or self._has_traffic()):
            if self._control:
                self._control()
            self._sumo.simulationStep(0.0 if self._control else min(until, self.time + _STRIDE))

    def _has_traffic(self) -> bool:
        if self.time - self._looked_at >= _GRIDLOCK:
            before, self._vehicles = self._vehicles, self._sumo.vehicle.getIDList()
            self._looked_at = self.time
            if before and before == self._vehicles:
                return False
        return bool(self._sumo.simulation.getMinExpectedNumber())
