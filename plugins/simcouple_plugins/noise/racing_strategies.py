"""Racing: replication strategies in which challengers compete with an incumbent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from simcouple_plugins.noise.replication_strategy import ReplicationStrategy
from simcouple_plugins.noise.replication_table import Design, ReplicationTable
from simcouple_plugins.noise.sample_means import SampleMeans, losses_of


@dataclass
class _Race:
    """The state of one challenger, which is judged at `goal` attempts, `step` of them new."""

    goal: int
    step: int = 1


class Racing(ReplicationStrategy):
    """Races each new design of a noisy simulator against the best so far, as SMAC does.

    A challenger's replications double while it is ahead. It becomes the incumbent once it has as
    many as the incumbent, which gains one with each new design. See Hutter, Hoos and Leyton-Brown
    (2011).
    """

    __key_name__ = "simcouple_plugins.Inc"

    runs_per_point = 3.0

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
        """Replicate the incumbent and restart a race. This is for a small space that is used up."""
        if not self.table.usable():
            return None
        self._incumbent = self._current(self.table)
        self.challenge(1)
        return self._incumbent

    def challenge(self, count: int) -> None:
        """Let `count` earlier designs race again, drawn with a weight of 1 / rank.

        Moosbauer's thesis uses 1 / mean, which works only for positive means.
        """
        idle = (d for d in self.table.usable() if d is not self._incumbent and d not in self._races)
        others = sorted(idle, key=lambda design: design.sort_key)
        if count := min(count, len(others)):
            odds = 1 / np.arange(1, len(others) + 1)
            for index in self.rng.choice(len(others), count, replace=False, p=odds / odds.sum()):
                self._races[others[index]] = _Race(others[index].attempts + 1)

    def winner(self, table: ReplicationTable) -> Design:
        incumbent = self._current(table)
        racing = (table.design(design.params) for design in self._races)
        level = [d for d in racing if d.is_usable and len(d.trials) >= len(incumbent.trials)]
        return min([incumbent, *level], key=lambda design: design.sort_key)

    def _current(self, table: ReplicationTable) -> Design:
        """Return the incumbent in `table`, or else the most replicated design."""
        if self._incumbent and (same := table.design(self._incumbent.params)).is_usable:
            return same
        return min(table.usable(), key=lambda design: (-len(design.trials), design.sort_key))

    def _advance(self, challenger: Design, race: _Race) -> None:
        """Judge a challenger: drop it, make it the incumbent, or double its next replications."""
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
    """Races as `inc` does, but some earlier designs race again with each new one, as in SPO+.

    See Hutter, Hoos, Leyton-Brown and Murphy (2009).
    """

    __key_name__ = "simcouple_plugins.IncPlus"

    class Options(Racing.Options):
        """The options of `inc+`."""

        __key_name__ = "simcouple_plugins.IncPlus.Options"

        challengers: int = Field(5, ge=0, le=10_000)
        """The number of earlier designs that race again. Better ones are drawn more often."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.runs_per_point += self.options.challengers

    def on_new_design(self, design: Design) -> None:
        super().on_new_design(design)
        self.challenge(self.options.challengers)


def _is_behind(challenger: Design, incumbent: Design) -> bool:
    if challenger.sort_key[0] != incumbent.sort_key[0]:
        return challenger.sort_key[0] > incumbent.sort_key[0]
    means = SampleMeans([challenger, incumbent], challenger.objective).means
    ours, theirs = losses_of(challenger.problem, means)
    return bool(ours > theirs)
