"""What an optimizer knows of its study."""

import heapq
from collections.abc import Hashable, Mapping
from typing import Any

from simcouple.contracts.candidate import Candidate
from simcouple.contracts.trial import Role, Trial, point_key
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

    def repeats(self, params: Params, role: Role, fidelity: Mapping[str, Any] | None = None) -> int:
        """How many `replicate` or `confirm` runs of this point are finished or running."""
        return self._repeats.get((point_key(params, fidelity), role), 0)

    def leaders(self, n: int, problem: Problem) -> list[Candidate]:
        """The n best points by their means: feasible ones first, then by the first objective."""
        runs: dict[Hashable, list[Trial]] = {}
        for trial in self.finished:
            if trial.ok and not trial.fidelity:
                runs.setdefault(point_key(trial.params), []).append(trial)
        candidates = (Candidate.of(trials, problem) for trials in runs.values())
        return heapq.nsmallest(n, candidates, key=lambda c: (c.violation, c.losses))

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
