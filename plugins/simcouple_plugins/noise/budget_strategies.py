"""Replication strategies with a budget for each design: a fixed number, or shared out by OCBA."""

from collections import deque
from typing import Any

import numpy as np
from pydantic import Field

from simcouple_plugins.noise import ocba
from simcouple_plugins.noise.replication_strategy import ReplicationStrategy
from simcouple_plugins.noise.replication_table import Design, ReplicationTable
from simcouple_plugins.noise.sample_means import SampleMeans, losses_of

_MAX_DESIGNS = 100
"""Only this many of the best designs are compared, which bounds the time of each decision."""


class FixedReplications(ReplicationStrategy):
    """Replicates each design of a noisy simulator equally often. The best mean wins."""

    __key_name__ = "simcouple_plugins.FixedReplications"

    class Options(ReplicationStrategy.Options):
        """The options of `fixed`."""

        replications: int = Field(5, ge=1, le=1_000_000)
        """The number of replications of each new design."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.first_runs = self.runs_per_point = self.options.replications

    def winner(self, table: ReplicationTable) -> Design:
        designs = table.usable()
        enough = min(self.first_runs, max(design.attempts for design in designs))
        contenders = _leading([design for design in designs if design.attempts >= enough])
        return contenders[_best(contenders, SampleMeans(contenders, contenders[0].objective))]


class Ocba(FixedReplications):
    """Optimal computing budget allocation: replicates the designs that are close and uncertain."""

    __key_name__ = "simcouple_plugins.Ocba"

    class Options(FixedReplications.Options):
        """The options of `ocba`."""

        replications: int = Field(2, ge=1, le=1_000_000)
        """The number of initial replications of each new design."""
        allocation: int = Field(3, ge=0, le=1_000_000)
        """The number of replications that are shared among all designs after each new one."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.runs_per_point += self.options.allocation

    def start(self) -> None:
        super().start()
        self._due = 0
        self._planned: deque[Design] = deque()

    def on_new_design(self, design: Design) -> None:
        self._due += self.options.allocation

    def next_replication(self) -> Design | None:
        if not self._due:
            return None
        self._due -= 1
        return self._allocated(self._due + 1)

    def spare_replication(self) -> Design | None:
        return self._allocated(max(3, self.problem.batch, self.history.count // 50))

    def _allocated(self, budget: int) -> Design | None:
        """Return the next design to replicate, planning `budget` more if none is planned."""
        if not self._planned and (contenders := _leading(self.table.usable())):
            sample = SampleMeans(contenders, contenders[0].objective)
            losses, best = losses_of(self.problem, sample.means), _best(contenders, sample)
            gaps = np.abs(losses - losses[best]) + self.options.indifference
            wanted = ocba.shares(gaps, sample.variances, best)
            counts = np.array([design.count for design in contenders])
            self._planned += (contenders[index] for index in ocba.allocate(wanted, counts, budget))
        return self._planned.popleft() if self._planned else None


def _leading(designs: list[Design]) -> list[Design]:
    """Return the best designs, leaving out the clearly infeasible ones unless all are."""
    ranked = sorted(designs, key=lambda design: design.sort_key)
    return ([design for design in ranked if design.may_be_feasible] or ranked[:1])[:_MAX_DESIGNS]


def _best(contenders: list[Design], sample: SampleMeans) -> int:
    """Return the index of the best design: by constraint violation, then by estimated loss."""
    losses = losses_of(contenders[0].problem, sample.means)
    return int(np.lexsort((losses, np.array([design.sort_key[0] for design in contenders])))[0])
