"""The replication strategies that race challengers against an incumbent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from simcouple_plugins.noise.replication_strategy import ReplicationStrategy
from simcouple_plugins.noise.replication_table import Design, ReplicationTable
from simcouple_plugins.noise.sample_means import SampleMeans, losses_of


@dataclass
class _Race:
    """The challenger is judged when it has had `goal` attempts, the last `step` of them new."""

    goal: int
    step: int = 1


class Racing(ReplicationStrategy):
    """Races each new point of a noisy simulator against the best so far, as SMAC does.

    A challenger's runs double while it is ahead. It takes over once it has had as many as the
    incumbent, which gains one with each new point.
    """

    __key_name__ = "simcouple_plugins.Inc"

    cost_per_design = 3.0

    def start(self) -> None:
        super().start()
        self._incumbent: Design | None = None
        self._owed_to_incumbent = 0
        self._races: dict[Design, _Race] = {}

    def on_new_design(self, design: Design) -> None:
        self._incumbent = self._current(self.table)
        self._owed_to_incumbent += 1
        self._races[design] = _Race(design.attempts)

    def next_replication(self) -> Design | None:
        if self._owed_to_incumbent:
            self._owed_to_incumbent -= 1
            return self._incumbent
        for challenger, race in list(self._races.items()):
            if challenger.attempts >= race.goal and not challenger.pending:
                self._advance(challenger, race)
            if challenger in self._races and challenger.attempts < race.goal:
                return challenger
        return None

    def spare_replication(self) -> Design | None:
        """A small space is used up soon, and its points then challenge again."""
        if not self.table.usable():
            return None
        self._incumbent = self._current(self.table)
        self.challenge(1)
        return self._incumbent

    def challenge(self, count: int) -> None:
        """Earlier points, drawn by 1 / rank. The thesis's 1 / mean needs positive means."""
        idle = (p for p in self.table.usable() if p is not self._incumbent and p not in self._races)
        others = sorted(idle, key=lambda design: design.sort_key)
        if count := min(count, len(others)):
            odds = 1 / np.arange(1, len(others) + 1)
            for index in self.rng.choice(len(others), count, replace=False, p=odds / odds.sum()):
                self._races[others[index]] = _Race(others[index].attempts + 1)

    def winner(self, table: ReplicationTable) -> Design:
        incumbent = self._current(table)
        racing = (table.design(design.params) for design in self._races)
        level = [p for p in racing if p.is_usable and len(p.trials) >= len(incumbent.trials)]
        return min([incumbent, *level], key=lambda design: design.sort_key)

    def _current(self, table: ReplicationTable) -> Design:
        if self._incumbent and (same := table.design(self._incumbent.params)).is_usable:
            return same
        return min(table.usable(), key=lambda design: (-len(design.trials), design.sort_key))

    def _advance(self, challenger: Design, race: _Race) -> None:
        incumbent = self._incumbent
        assert incumbent
        lacking = len(incumbent.trials) - len(challenger.trials)
        if challenger is incumbent or not challenger.is_usable or _is_behind(challenger, incumbent):
            del self._races[challenger]
        elif lacking <= 0:
            del self._races[challenger]
            self._incumbent = challenger
        else:
            race.step = min(2 * race.step, lacking)
            race.goal = challenger.attempts + race.step


class RacingPlus(Racing):
    """As `inc`, but some earlier points challenge again with each new one, as in SPO+."""

    __key_name__ = "simcouple_plugins.IncPlus"

    class Options(Racing.Options):
        challengers: int = Field(5, ge=0, le=10_000)
        """How many. The better are the likelier to be drawn."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.cost_per_design += self.options.challengers

    def on_new_design(self, design: Design) -> None:
        super().on_new_design(design)
        self.challenge(self.options.challengers)


def _is_behind(challenger: Design, incumbent: Design) -> bool:
    if challenger.sort_key[0] != incumbent.sort_key[0]:
        return challenger.sort_key[0] > incumbent.sort_key[0]
    means = SampleMeans([challenger, incumbent], challenger.objective).means
    ours, theirs = losses_of(challenger.problem, means)
    return bool(ours > theirs)
