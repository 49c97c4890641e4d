"""What the replication strategies share: new points from any optimizer, and their first runs."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import simcouple as sc
from simcouple.toolkit import Params, under_key
from simcouple_plugins.noise.contest import final_verdict
from simcouple_plugins.noise.options import Certainty
from simcouple_plugins.noise.tally import Point, Tally
from simcouple_plugins.optimizers.selection import require_one_objective
from simcouple_plugins.wrapper import Wrapper, build_inner

_PATIENCE = 2000


class Replicating(Wrapper):
    """The optimizer inside has a history and a budget of its own, which count points.

    One that can use any result is told every run. Another is told the mean of a point's first
    runs, once. Without noise there is nothing to replicate, and it runs as if alone.
    """

    class Options(Certainty):
        optimizer: Any = "auto"
        """The optimizer that proposes new points: a name, or a table of name and options."""

    options: Options
    first_runs = 1
    runs_per_point: float

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.inner = build_inner(self.options.optimizer)
        self.warm_start, self.leaves_bounds = self.inner.warm_start, self.inner.leaves_bounds

    def again(self) -> Point | None:
        """A point to replicate before the next new one."""
        return None

    def instead(self) -> Point | None:
        """A point to replicate when there is no new one."""
        return None

    def welcome(self, point: Point) -> None:
        """A point that was proposed after the first design has had its first runs."""

    @abstractmethod
    def winner(self, tally: Tally) -> Point: ...

    def start(self) -> None:
        with under_key("optimizer"):
            if not self.problem.stochastic:
                return super().start()
            batch = math.ceil(self.problem.batch / self.first_runs)
            own = replace(self.problem, evaluations=self._points(), batch=batch)
            self.inner.attach(own, sc.History(), self.rng)
        require_one_objective(self.problem)
        self.tally = Tally(self.problem)
        self._young: dict[Point, sc.Trial | None] = {}
        self._passed_on: dict[int, sc.Trial] = {}
        return None

    def extend(self, evaluations: int) -> None:
        self.problem = replace(self.problem, evaluations=evaluations)
        self.inner.extend(self._points() if self.problem.stochastic else evaluations)

    def ask(self, n: int) -> Iterator[Params | sc.Proposal]:
        if not self.problem.stochastic:
            yield from self.inner.ask(n) or ()
            return
        for _ in range(n):
            self.tally.count_pending(self.history.running.values())
            point = self._owed() or self.again()
            proposal = None if point else self._from_inner()
            if point := point or (None if proposal else self.instead()):
                proposal = sc.Proposal(point.params, "replicate")
            if proposal is None:
                return
            yield proposal

    def tell(self, trial: sc.Trial) -> None:
        if not self.problem.stochastic:
            return self.inner.tell(trial)
        self.tally.add(trial)
        if own := self._passed_on.pop(trial.number, None):
            self._tell_inner(trial, own)
        elif self.inner.warm_start:
            self._tell_inner(trial, None)
        if trial.number >= 0 and trial.role == "search" and not trial.fidelity:
            self._young.setdefault(self.tally.point(trial.params), None)  # The user's own, too.
        return None

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        tally = Tally(self.problem, trials)
        if not (self.problem.stochastic and tally.usable()):
            return None
        return final_verdict(tally, self.winner(tally), self.options.indifference)

    def _points(self) -> int:
        return math.ceil(self.problem.evaluations / self.runs_per_point)

    def _owed(self) -> Point | None:
        """One that lacks some of its first runs. Those that have them all are reported."""
        for point, own in list(self._young.items()):
            has_crashed = point.failures and not point.runs
            if point.attempts < self.first_runs and not has_crashed:
                return point
            if not point.pending:
                del self._young[point]
                if not self.inner.warm_start:
                    self._tell_inner(self._summary(point), own)
                if own and point.runs and own.number >= self.inner.design_size:
                    self.welcome(point)
        return None

    def _from_inner(self) -> sc.Proposal | None:
        history = self.inner.history
        for _ in range(_PATIENCE):
            if (proposal := self.next_of_inner()) is None:
                return None
            params = (self.problem.outer if self.leaves_bounds else self.space).coerce(
                proposal.params
            )
            fidelity = dict(proposal.fidelity or {}) or None
            if not self.history.admits(sc.Proposal(params, proposal.role, fidelity), self.problem):
                continue
            history.begin(own := sc.Trial(history.count, params, 0, proposal.role, fidelity))
            is_plain = proposal.role == "search" and not fidelity
            if is_plain:
                self._young[self.tally.point(params)] = own
            if self.inner.warm_start or not is_plain:
                self._passed_on[self.history.count] = own
            return proposal
        return None

    def _summary(self, point: Point) -> sc.Trial:
        outcome = sc.Outcome("failed", failure="its first run failed")
        if point.runs:
            outcome = sc.Outcome("ok", point.candidate.outputs, point.candidate.errors)
        return sc.Trial(0, point.params, 0).ended(outcome, self.problem)

    def _tell_inner(self, trial: sc.Trial, own: sc.Trial | None) -> None:
        history = self.inner.history
        told = replace(trial, number=own.number if own else -1 - len(history.finished))
        history.finish(told)
        self.inner.tell(told)
