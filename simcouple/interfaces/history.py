"""What an optimizer knows of its study."""

import heapq
from collections.abc import Hashable, Mapping
from typing import Any

from simcouple.interfaces.candidate import Candidate, candidates
from simcouple.interfaces.trial import Proposal, Role, Trial, point_key
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params


class History:
    """The trials so far. It does not change while the optimizer thinks, but for its proposals.

    `finished` is in the order told, and begins with any results from earlier studies, whose
    number is negative. `count` is the part of the budget that is spent or running.
    """

    def __init__(self) -> None:
        self.finished: list[Trial] = []
        self.running: dict[int, Trial] = {}
        self.count = 0
        self._points: set[Hashable] = set()
        self._repeats: dict[tuple[Hashable, Role], int] = {}

    def knows(self, params: Params, fidelity: Mapping[str, Any] | None = None) -> bool:
        """Whether this point is finished or running."""
        return point_key(params, fidelity) in self._points

    def admits(self, proposal: Proposal, problem: Problem) -> bool:
        """Whether it would be run: it keeps the rules, and is new or a repeat under noise."""
        params = dict(proposal.params)
        is_repeat = problem.stochastic and proposal.role != "search"
        return problem.allows(params) and (is_repeat or not self.knows(params, proposal.fidelity))

    def repeats(self, params: Params, role: Role, fidelity: Mapping[str, Any] | None = None) -> int:
        """How many `replicate` or `confirm` runs of this point are finished or running."""
        return self._repeats.get((point_key(params, fidelity), role), 0)

    def leaders(self, n: int, problem: Problem) -> list[Candidate]:
        """The n best points by their means: feasible ones first, then by the first objective."""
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
        """Note a result, whether or not its trial began here."""
        if self.running.pop(trial.number, None) is None:
            self._points.add(point_key(trial.params, trial.fidelity))
        self.finished.append(trial)
