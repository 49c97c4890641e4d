"""One phase of a multiphase search."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import simcouple as sc
from simcouple.toolkit import Params
from simcouple_plugins.unit_cube import UnitCube, confining_polytope

_PATIENCE = 200
"""A phase gives up after its optimizer has proposed nothing new this many times in a row."""


@dataclass(eq=False)
class Phase:
    """One phase: an optimizer with a space and a history of its own.

    It first proposes its centre, if it has one, and may go on until the study has `end` trials.
    """

    _optimizer: sc.Optimizer
    _centre: Params | None
    fidelity: dict[str, Any] | None
    end: int
    is_last: bool

    def __post_init__(self) -> None:
        self.space, self._history = self._optimizer.space, self._optimizer.history
        self.cube = UnitCube(self.space, confining_polytope(self._optimizer.problem))
        self._had_nothing = False
        self._expected: dict[int, list[sc.Trial]] = {}

    @property
    def is_stalled(self) -> bool:
        """Whether the optimizer is waiting for running trials."""
        return self._had_nothing and bool(self._history.running)

    def is_over(self, count: int) -> bool:
        return count >= self.end or (self._had_nothing and not self._history.running)

    def proposals(self, n: int) -> Iterator[sc.Proposal]:
        """Yield proposals that are new to this phase. Pass each to `expect` before the next."""
        self._had_nothing = False
        if centre := self._centre:
            self._centre = None
            yield sc.Proposal(self.space.coerce(centre))
            return
        for _ in range(_PATIENCE):
            proposed = used = 0
            for given in self._optimizer.ask(n) or ():
                proposed += 1
                proposal = sc.Proposal.of(given)
                proposal = replace(proposal, params=self.space.coerce(proposal.params))
                if self._history.admits(proposal, self._optimizer.problem):
                    used += 1
                    yield proposal
            if used:
                return
            if not proposed:
                break
        self._had_nothing = True

    def expect(self, number: int, proposal: sc.Proposal) -> None:
        """Record that the study's trial of this number will answer the proposal."""
        fidelity = dict(proposal.fidelity or {}) or None
        trial = sc.Trial(self._history.count, dict(proposal.params), 0, proposal.role, fidelity)
        self._history.begin(trial)
        self._expected.setdefault(number, []).append(trial)

    def tell(self, result: sc.Trial) -> None:
        """Pass a finished trial of the study to the optimizer, if the phase expects it."""
        for own in self._expected.pop(result.number, ()):
            # In a narrower space, an inactive parameter has another default than in the study's.
            as_proposed = replace(result, number=own.number, params=own.params)
            self._tell(replace(as_proposed, role=own.role, fidelity=own.fidelity))
            self._had_nothing = False

    def refuse(self, proposal: sc.Proposal) -> None:
        """Answer a proposal that the study does not allow with a failed trial."""
        self.expect(-1, proposal)
        own = self._expected[-1].pop()
        failure = sc.Outcome("failed", failure="it breaks a condition on the parameters")
        self._tell(own.ended(failure, self._optimizer.problem))

    def recall(self, results: Iterable[sc.Trial], whole: sc.Space) -> None:
        """Tell the optimizer those earlier trials of the `whole` space that lie in this phase's."""
        for result in (result for result in results if result.fidelity == self.fidelity):
            with suppress(sc.InputError):
                active = {
                    n: v for n, v in result.params.items() if whole.is_active(n, result.params)
                }
                params, number = self.space.coerce(active), -1 - len(self._history.finished)
                self._tell(replace(result, number=number, params=params, fidelity=None))

    def _tell(self, trial: sc.Trial) -> None:
        self._history.finish(trial)
        self._optimizer.tell(trial)
