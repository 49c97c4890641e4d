"""The optimizer `multiphase`, which runs another optimizer on ever finer and narrower spaces."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, Self

from pydantic import Field, model_validator

import simcouple as sc
from simcouple.toolkit import build_plugin, point_key, under_key
from simcouple_plugins.multiphase.phase import Phase
from simcouple_plugins.multiphase.phase_spaces import phase_space
from simcouple_plugins.nondominated_sorting import require_one_objective, sort_key


class Multiphase(sc.Optimizer):
    """Runs an optimizer in phases, halving the step and range around the best design each time.

    The steps start 2^(phases - 1) times coarser than the study's. A phase ends when its optimizer
    ends, or when it has used its share of the budget.
    """

    __key_name__ = "simcouple_plugins.Multiphase"

    class Options(sc.Optimizer.Options):
        """The options of `multiphase`."""

        optimizer: Any = "hill-climbing"
        """The optimizer of every phase: a name, or a table of name and options."""
        phases: int = Field(4, ge=1, le=40)
        """The number of phases. With 1, the optimizer runs as it would alone."""
        fidelity: list[dict[str, Any]] = []  # noqa: RUF012
        """Simulator options for the first phases, a table for each: [{ precision = 0.1 }]."""
        restarts: int | None = Field(None, ge=0)
        """The number of restarts after the last phase. Default: until the budget is spent."""

        @model_validator(mode="after")
        def _last_phase_is_exact(self) -> Self:
            if len(self.fidelity) >= self.phases:
                raise sc.InputError(
                    "must leave the last phase out, which gives the answer.", "fidelity"
                )
            return self

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        with under_key("optimizer"):
            inner = build_plugin(sc.Optimizer, self.options.optimizer)
        # A search that starts over by itself would never end its phase.
        if "restarts" in type(inner.options).model_fields.keys() - inner.options.model_fields_set:
            inner = inner.with_options(restarts=0)
        self._inner = inner

    def start(self) -> None:
        require_one_objective(self.problem)
        with under_key("optimizer"):  # Attach once now, so that wrong options are reported early.
            self._inner.attach(self.problem, sc.History(), self.rng)
        self._results: dict[Hashable, sc.Trial] = {}
        self._phase: Phase | None = None
        self._begun = 0
        self._best: sc.Trial | None = None
        self._cycle_began = 0

    def tell(self, trial: sc.Trial) -> None:
        self._results.setdefault(point_key(trial.params, trial.fidelity), trial)
        if self._phase:
            self._phase.tell(trial)
        if trial.number >= self._cycle_began:
            self._consider(trial)

    def ask(self, n: int) -> Iterator[sc.Proposal]:
        goal, idle_phases = self.history.count + n, 0
        while (wanted := goal - self.history.count) > 0:
            if self._phase is None or self._phase.is_over(self.history.count):
                if not self._next_phase():
                    return
                idle_phases += 1
            assert self._phase
            before = self.history.count
            yield from self._from_inner(self._phase, min(wanted, self._phase.end - before))
            if self.history.count > before:
                idle_phases = 0
            elif self._phase.is_stalled or idle_phases > 2 * self.options.phases:
                if (filler := self._filler(self._phase)) is None:
                    return
                yield filler

    def _from_inner(self, phase: Phase, n: int) -> Iterator[sc.Proposal]:
        """Yield the phase's proposals. A design that the study knows is answered at no cost."""
        recalled: list[sc.Trial] = []
        for proposal in phase.proposals(n):
            params = self.space.coerce(proposal.params)
            if not self.problem.allows(params):  # A condition may name an inactive parameter.
                phase.refuse(proposal)
                continue
            fidelity = {**(phase.fidelity or {}), **(proposal.fidelity or {})} or None
            repeats = self.problem.stochastic and proposal.role != "search"
            if repeats or not self.history.knows(params, fidelity):
                phase.expect(self.history.count, proposal)
                is_early = proposal.role == "confirm" and not phase.is_last
                yield sc.Proposal(params, "replicate" if is_early else proposal.role, fidelity)
                continue
            key = point_key(params, fidelity)
            running = self.history.running.values()
            same = (trial for trial in running if point_key(trial.params, trial.fidelity) == key)
            trial = self._results.get(key) or next(same)
            phase.expect(trial.number, proposal)
            recalled += [trial] * (key in self._results)
        for trial in recalled:
            phase.tell(trial)
            self._consider(trial)

    def _filler(self, phase: Phase) -> sc.Proposal | None:
        """Return a random design for a worker that would otherwise wait."""
        for _ in range(20):
            position = phase.cube.confined(phase.cube.random(1, self.rng)[0], self.rng)
            params = self.space.coerce(phase.space.from_unit(position))
            if self.problem.allows(params) and not self.history.knows(params, phase.fidelity):
                return sc.Proposal(params, fidelity=phase.fidelity)
        return None if (anywhere := self.random_point()) is None else sc.Proposal(anywhere)

    def _consider(self, trial: sc.Trial) -> None:
        """Keep the trial if it is the best so far. Only trials of one fidelity are compared."""
        fidelity, best = self._phase and self._phase.fidelity, self._best
        is_better = best is None or best.fidelity != fidelity or sort_key(trial) < sort_key(best)
        if trial.ok and trial.role == "search" and trial.fidelity == fidelity and is_better:
            self._best = trial

    def _next_phase(self) -> bool:
        """Begin the next phase. Return False if no restart is left."""
        options, count = self.options, self.history.count
        cycle, index = divmod(self._begun, options.phases)
        if options.restarts is not None and cycle > options.restarts:
            return False
        if cycle and not index:
            self._best, self._cycle_began = None, count
        centre = self._best.params if self._best else None
        if not self._begun and not centre:  # The user's starting design may still be running.
            centre = next((trial.params for trial in self.history.running.values()), None)
        share = max(1, (self.problem.evaluations - count) // (options.phases - index))
        if share > self.problem.batch and index < options.phases - 1:
            share -= share % self.problem.batch
        space = phase_space(self.space, index, options.phases, centre)
        problem = replace(self.problem, space=space, evaluations=share, unbounded=False)
        is_fine = index >= len(options.fidelity) or self.problem.evaluations - count <= 1
        fidelity = None if is_fine else options.fidelity[index] or None
        self._inner.attach(problem, sc.History(), self.rng)
        is_last = index == options.phases - 1
        self._phase = Phase(self._inner, centre, fidelity, count + share, is_last)
        if self._inner.warm_start:
            self._phase.recall(
                (t for t in self._results.values() if t.params != centre), self.space
            )
        self._begun += 1
        return True
