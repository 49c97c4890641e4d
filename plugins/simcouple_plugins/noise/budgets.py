"""The replication strategies with a budget: the same for each point, or shared out by OCBA."""

from collections import deque
from typing import Any

import numpy as np
from pydantic import Field

from simcouple_plugins.noise import ocba
from simcouple_plugins.noise.replicating import Replicating
from simcouple_plugins.noise.sample import Sample, losses_of
from simcouple_plugins.noise.tally import Point, Tally

_MOST_POINTS = 100


class FixedReplications(Replicating):
    """Runs each point of a noisy simulator the same number of times. The best mean wins."""

    __key_name__ = "simcouple_plugins.FixedReplications"

    class Options(Replicating.Options):
        replications: int = Field(5, ge=1, le=1_000_000)
        """The runs of each new point."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.first_runs = self.runs_per_point = self.options.replications

    def winner(self, tally: Tally) -> Point:
        points = tally.usable()
        enough = min(self.first_runs, max(point.attempts for point in points))
        field = _leading([point for point in points if point.attempts >= enough])
        return field[_best(field, Sample(field, field[0].objective))]


class Ocba(FixedReplications):
    """Gives further runs to those points of a noisy simulator that are close and uncertain."""

    __key_name__ = "simcouple_plugins.Ocba"

    class Options(FixedReplications.Options):
        replications: int = Field(2, ge=1, le=1_000_000)
        """The first runs of each new point."""
        allocation: int = Field(3, ge=0, le=1_000_000)
        """The runs that are shared out among all points after each new one."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.runs_per_point += self.options.allocation

    def start(self) -> None:
        super().start()
        self._due = 0
        self._planned: deque[Point] = deque()

    def welcome(self, point: Point) -> None:
        self._due += self.options.allocation

    def again(self) -> Point | None:
        if not self._due:
            return None
        self._due -= 1
        return self._allocated(self._due + 1)

    def instead(self) -> Point | None:
        return self._allocated(max(3, self.problem.batch, self.history.count // 50))

    def _allocated(self, runs: int) -> Point | None:
        if not self._planned and (field := _leading(self.tally.usable())):
            sample = Sample(field, field[0].objective)
            losses, best = losses_of(self.problem, sample.means), _best(field, sample)
            gaps = np.abs(losses - losses[best]) + self.options.indifference
            wanted = ocba.shares(gaps, sample.variances, best)
            counts = np.array([point.count for point in field])
            self._planned += (field[index] for index in ocba.allocate(wanted, counts, runs))
        return self._planned.popleft() if self._planned else None


def _leading(points: list[Point]) -> list[Point]:
    """Without those that miss a constraint clearly, unless all do."""
    ranked = sorted(points, key=lambda point: point.badness)
    return ([point for point in ranked if point.may_be_feasible] or ranked[:1])[:_MOST_POINTS]


def _best(field: list[Point], sample: Sample) -> int:
    losses = losses_of(field[0].problem, sample.means)
    return int(np.lexsort((losses, np.array([point.badness[0] for point in field])))[0])
