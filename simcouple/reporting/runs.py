"""A study's trials as the report looks at them."""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from simcouple.contracts.candidate import Candidate, candidates
from simcouple.contracts.modelling import Array
from simcouple.contracts.trial import Trial
from simcouple.findings.result import Result
from simcouple.problem.fronts import beyond, hypervolume
from simcouple.problem.goals import Objective

_PAUSE = 60.0
"""Seconds without any run after which the study counts as paused."""
_CHECKPOINTS = 40


class Runs:
    """`good` are the successful trials at full fidelity."""

    def __init__(self, result: Result) -> None:
        self.result, self.problem, self.trials = result, result.problem, result.trials
        self.good = [trial for trial in self.trials if trial.is_comparable]
        self.feasible = [trial for trial in self.good if trial.feasible]
        lone = [Objective(name, "minimize") for t in self.good[:1] for name in t.outputs]
        self.objectives = list(self.problem.objectives) or lone

    def named(self, title: str, goal: Objective) -> str:
        return f"{title}: {goal.name}" if self.objectives[1:] else title

    @cached_property
    def points(self) -> dict[Hashable, Candidate]:
        return candidates(self.good, self.problem)

    @cached_property
    def timed(self) -> list[Trial]:
        """Those that took a worker's time."""
        if self.result.offline:
            return self.trials if self.result.virtual_workers else []
        return [t for t in self.trials if t.outcome and t.outcome.started and not t.cached]

    @cached_property
    def spans(self) -> dict[int, tuple[float, float]]:
        """When each of those began and ended, in seconds from the first and without pauses."""
        spans, skipped, latest = {}, 0.0, -math.inf
        starts = ((t.outcome.started, t.duration, t.number) for t in self.timed if t.outcome)
        for started, duration, number in sorted(starts):
            if started - latest > _PAUSE:
                skipped = started if latest == -math.inf else skipped + started - latest
            spans[number] = (started - skipped, started - skipped + duration)
            latest = max(latest, started + duration)
        return spans

    @property
    def elapsed(self) -> float:
        return max((end for _, end in self.spans.values()), default=0.0)

    @cached_property
    def volumes(self) -> tuple[Array, Array]:
        """Counts of evaluations, and the hypervolume that the single runs had reached by then."""
        import moocore

        losses = np.array([trial.losses for trial in self.feasible])
        numbers = np.array([trial.number for trial in self.feasible])
        corner = beyond(losses[moocore.is_nondominated(losses)].tolist())
        counts = np.unique(np.linspace(1, self.trials[-1].number + 1, _CHECKPOINTS).round())
        fronts = (losses[numbers < count].tolist() for count in counts)
        return counts, np.array([hypervolume(front, corner) for front in fronts])
