"""The base class of replication strategies, which replicate the designs of any optimizer."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import simcouple as sc
from simcouple.toolkit import Params, under_key
from simcouple_plugins.noise.options import IndifferenceOptions
from simcouple_plugins.noise.ranking_and_selection import final_verdict
from simcouple_plugins.noise.replication_table import Design, ReplicationTable
from simcouple_plugins.nondominated_sorting import require_one_objective
from simcouple_plugins.wrapper import Wrapper, build_inner

_MAX_TRIES = 2000
"""The inner optimizer counts as finished after this many unusable proposals in a row."""


class ReplicationStrategy(Wrapper):
    """Takes new designs from an inner optimizer, and decides which designs to replicate.

    The inner optimizer has a history and a budget of its own, which count designs. If it has
    `warm_start`, it is told every trial. Otherwise it is told each design once, with the mean of
    its first replications. Without noise it runs as it would alone.

    A subclass sets `first_runs`, and `runs_per_point`, the evaluations that it expects to
    spend for each new design.
    """

    class Options(IndifferenceOptions):
        """The options that all replication strategies share."""

        __key_name__ = "simcouple_plugins.Replicating.Options"

        optimizer: Any = "auto"
        """The optimizer that proposes new designs: a name, or a table of name and options."""

    options: Options
    first_runs = 1
    runs_per_point: float

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.inner = build_inner(self.options.optimizer)
        self.warm_start, self.leaves_bounds = self.inner.warm_start, self.inner.leaves_bounds

    def next_replication(self) -> Design | None:
        """Return a design to replicate before the next new one, if any."""
        return None

    def spare_replication(self) -> Design | None:
        """Return a design to replicate when there is no new one, if any."""
        return None

    def on_new_design(self, design: Design) -> None:
        """React when a design beyond the initial ones has had its first replications."""

    @abstractmethod
    def winner(self, table: ReplicationTable) -> Design:
        """Return the design that this strategy selects."""

    def start(self) -> None:
        with under_key("optimizer"):
            if not self.problem.stochastic:
                return super().start()
            batch = math.ceil(self.problem.batch / self.first_runs)
            own = replace(self.problem, evaluations=self._designs(), batch=batch)
            self.inner.attach(own, sc.History(), self.rng)
        require_one_objective(self.problem)
        self.table = ReplicationTable(self.problem)
        self._passed_on: dict[int, sc.Trial] = {}
        return None

    def extend(self, evaluations: int) -> None:
        self.problem = replace(self.problem, evaluations=evaluations)
        self.inner.extend(self._designs() if self.problem.stochastic else evaluations)

    def ask(self, n: int) -> Iterator[Params | sc.Proposal]:
        if not self.problem.stochastic:
            yield from self.inner.ask(n) or ()
            return
        for _ in range(n):
            self.table.count_pending(self.history.running.values())
            design = self.table.next_owed(self.first_runs, self._finish)
            design = design or self.next_replication()
            proposal = None if design else self._from_inner()
            if design := design or (None if proposal else self.spare_replication()):
                proposal = sc.Proposal(design.params, "replicate")
            if proposal is None:
                return
            yield proposal

    def tell(self, trial: sc.Trial) -> None:
        if not self.problem.stochastic:
            return self.inner.tell(trial)
        self.table.add(trial)
        if own := self._passed_on.pop(trial.number, None):
            self._tell_inner(trial, own)
        elif self.inner.warm_start:
            self._tell_inner(trial, None)
        if trial.number >= 0 and trial.role == "search" and not trial.fidelity:
            # The user's starting designs are replicated too.
            self.table.unfinished.setdefault(self.table.design(trial.params), None)
        return None

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        table = ReplicationTable(self.problem, trials)
        if not (self.problem.stochastic and table.usable()):
            return None
        return final_verdict(table, self.winner(table), self.options.indifference, None)

    def _designs(self) -> int:
        """Return the number of designs that the budget allows."""
        return math.ceil(self.problem.evaluations / self.runs_per_point)

    def _finish(self, design: Design) -> None:
        """Report a design whose first replications are complete."""
        own = self.table.unfinished[design]
        if not self.inner.warm_start:
            self._tell_inner(self._summary(design), own)
        if own and design.trials and own.number >= self.inner.design_size:
            self.on_new_design(design)

    def _from_inner(self) -> sc.Proposal | None:
        """Return the inner optimizer's next usable proposal, and enter it in that one's history."""
        history = self.inner.history
        space = self.problem.outer if self.leaves_bounds else self.space
        for _ in range(_MAX_TRIES):
            if (proposal := self.next_of_inner()) is None:
                return None
            params = space.coerce(proposal.params)
            fidelity = dict(proposal.fidelity or {}) or None
            if not self.history.admits(sc.Proposal(params, proposal.role, fidelity), self.problem):
                continue
            history.begin(own := sc.Trial(history.count, params, 0, proposal.role, fidelity))
            is_plain = proposal.role == "search" and not fidelity
            if is_plain:
                self.table.unfinished[self.table.design(params)] = own
            if self.inner.warm_start or not is_plain:
                self._passed_on[self.history.count] = own
            return proposal
        return None

    def _summary(self, design: Design) -> sc.Trial:
        """Return one trial that stands for all replications of a design."""
        outcome = sc.Outcome("failed", failure="its first trial failed")
        if design.trials:
            outcome = sc.Outcome("ok", design.candidate.outputs, design.candidate.errors)
        return sc.Trial(0, design.params, 0).ended(outcome, self.problem)

    def _tell_inner(self, trial: sc.Trial, own: sc.Trial | None) -> None:
        """Tell the inner optimizer a trial, as the answer to its proposal `own` if there is one."""
        history = self.inner.history
        told = replace(trial, number=own.number if own else -1 - len(history.finished))
        history.finish(told)
        self.inner.tell(told)
