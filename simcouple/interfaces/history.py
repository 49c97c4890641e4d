"""The history of trials that an optimizer sees."""

import heapq
from collections.abc import Hashable, Mapping
from typing import Any

from simcouple.interfaces.candidate import Candidate, candidates
from simcouple.interfaces.trial import Proposal, Role, Trial, point_key
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params


class History:
    """The finished and running trials of a study, as its optimizer knows them.

    During an ask, only the optimizer's own proposals change it. `finished` is in the order in which
    the trials were told. It begins with any trials from earlier studies, whose numbers are
    negative. `count` is the part of the budget that is spent or running.
    """

    def __init__(self) -> None:
        self.finished: list[Trial] = []
        self.running: dict[int, Trial] = {}
        self.count = 0
        self._points: set[Hashable] = set()
        self._repeats: dict[tuple[Hashable, Role], int] = {}

    def knows(self, params: Params, fidelity: Mapping[str, Any] | None = None) -> bool:
        """Return whether this design is finished or running."""
        return point_key(params, fidelity) in self._points

    def admits(self, proposal: Proposal, problem: Problem) -> bool:
        """Return whether a proposal would be run: it is allowed, and new or a noisy replication."""
        params = problem.space.complete(dict(proposal.params))
        is_repeat = problem.stochastic and proposal.role != "search"
        return problem.allows(params) and (is_repeat or not self.knows(params, proposal.fidelity))

    def repeats(self, params: Params, role: Role, fidelity: Mapping[str, Any] | None = None) -> int:
        """Return how many `replicate` or `confirm` trials of a design are finished or running."""
        return self._repeats.get((point_key(params, fidelity), role), 0)

    def leaders(self, n: int, problem: Problem) -> list[Candidate]:
        """Return the n best designs by their means: feasible ones first, then by their losses."""
        points = candidates(self.finished, problem).values()
        return heapq.nsmallest(n, points, key=lambda point: (point.violation, point.losses))

    def begin(self, trial: Trial) -> None:
        """Note a trial as running. The study does this; a wrapper may keep a history of its own."""
        key = point_key(trial.params, trial.fidelity)
        self._points.add(key)
        if trial.role != "search":
            self._repeats[key, trial.role] = self._repeats.get((key, trial.role), 0) + 1
        self.running[trial.number] = trial
        self.count += 1

    def finish(self, trial: Trial) -> None:
        """Note a finished trial, whether or not it began here."""
        if self.running.pop(trial.number, None) is None:
            self._points.add(point_key(trial.params, trial.fidelity))
        self.finished.append(trial)
