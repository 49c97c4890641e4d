"""The replication strategies that race challengers against an incumbent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from simcouple_plugins.noise.replicating import Replicating
from simcouple_plugins.noise.sample import Sample, losses_of
from simcouple_plugins.noise.tally import Point, Tally


@dataclass
class _Race:
    """The challenger is judged when it has had `goal` attempts, the last `step` of them new."""

    goal: int
    step: int = 1


class Inc(Replicating):
    """Races each new point of a noisy simulator against the best so far, as SMAC does.

    A challenger's runs double while it is ahead. It takes over once it has had as many as the
    incumbent, which gains one with each new point.
    """

    __key_name__ = "simcouple_plugins.Inc"

    runs_per_point = 3.0

    def start(self) -> None:
        super().start()
        self._incumbent: Point | None = None
        self._owed_to_incumbent = 0
        self._races: dict[Point, _Race] = {}

    def welcome(self, point: Point) -> None:
        self._incumbent = self._current(self.tally)
        self._owed_to_incumbent += 1
        self._races[point] = _Race(point.attempts)

    def again(self) -> Point | None:
        if self._owed_to_incumbent:
            self._owed_to_incumbent -= 1
            return self._incumbent
        for challenger, race in list(self._races.items()):
            if challenger.attempts >= race.goal and not challenger.pending:
                self._judge(challenger, race)
            if challenger in self._races and challenger.attempts < race.goal:
                return challenger
        return None

    def instead(self) -> Point | None:
        """A small space is used up soon, and its points then challenge again."""
        if not self.tally.usable():
            return None
        self._incumbent = self._current(self.tally)
        self.challenge(1)
        return self._incumbent

    def challenge(self, count: int) -> None:
        """Earlier points, drawn by 1 / rank. The thesis's 1 / mean needs positive means."""
        others = [
            p for p in self.tally.usable() if p is not self._incumbent and p not in self._races
        ]
        others.sort(key=lambda point: point.badness)
        if count := min(count, len(others)):
            odds = 1 / np.arange(1, len(others) + 1)
            for index in self.rng.choice(len(others), count, replace=False, p=odds / odds.sum()):
                self._races[others[index]] = _Race(others[index].attempts + 1)

    def winner(self, tally: Tally) -> Point:
        incumbent = self._current(tally)
        racing = (tally.point(point.params) for point in self._races)
        level = [p for p in racing if p.is_usable and len(p.runs) >= len(incumbent.runs)]
        return min([incumbent, *level], key=lambda point: point.badness)

    def _current(self, tally: Tally) -> Point:
        if self._incumbent and (same := tally.point(self._incumbent.params)).is_usable:
            return same
        return min(tally.usable(), key=lambda point: (-len(point.runs), point.badness))

    def _judge(self, challenger: Point, race: _Race) -> None:
        incumbent = self._incumbent
        assert incumbent
        lacking = len(incumbent.runs) - len(challenger.runs)
        if challenger is incumbent or not challenger.is_usable or _is_behind(challenger, incumbent):
            del self._races[challenger]
        elif lacking <= 0:
            del self._races[challenger]
            self._incumbent = challenger
        else:
            race.step = min(2 * race.step, lacking)
            race.goal = challenger.attempts + race.step


class IncPlus(Inc):
    """As `inc`, but some earlier points challenge again with each new one, as in SPO+."""

    __key_name__ = "simcouple_plugins.IncPlus"

    class Options(Inc.Options):
        challengers: int = Field(5, ge=0, le=10_000)
        """How many. The better are the likelier to be drawn."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.runs_per_point += self.options.challengers

    def welcome(self, point: Point) -> None:
        super().welcome(point)
        self.challenge(self.options.challengers)


def _is_behind(challenger: Point, incumbent: Point) -> bool:
    if challenger.badness[0] != incumbent.badness[0]:
        return challenger.badness[0] > incumbent.badness[0]
    means = Sample([challenger, incumbent], challenger.objective).means
    ours, theirs = losses_of(challenger.problem, means)
    return bool(ours > theirs)
