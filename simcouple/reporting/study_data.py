"""A study's trials, grouped and summarized for the report."""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from simcouple.interfaces.candidate import Candidate, candidates
from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.surrogate import Array
from simcouple.interfaces.trial import Trial, point_key
from simcouple.problem.hypervolume import hypervolume, reference_point
from simcouple.problem.objectives import Objective
from simcouple.study.results.result import Result

_PAUSE = 60.0
"""After this many seconds without a run, the study counts as paused."""
_CHECKPOINTS = 40
_MOST_COUNTED = 100_000


class StudyData:
    """A study's trials, sorted into the groups that the report speaks of.

    `good` are the successful trials at full fidelity, and `feasible` those of them that meet the
    constraints. `known` are the trials from earlier studies followed by the `good` ones.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.problem, self.trials = result, result.problem, result.trials
        self.good = [trial for trial in self.trials if trial.is_comparable]
        self.feasible = [trial for trial in self.good if trial.feasible]
        self.known = [*result.earlier, *self.good]
        lone = [Objective(name, "minimize") for t in self.known[:1] for name in t.outputs]
        self.objectives = list(self.problem.objectives) or lone

    def named(self, title: str, goal: Objective) -> str:
        """Return the title, with the objective's name added if the study has several."""
        return f"{title}: {goal.name}" if self.objectives[1:] else title

    @cached_property
    def points(self) -> dict[Hashable, Candidate]:
        """Each design that has a successful trial, with its mean outputs, by its key."""
        return candidates([*self.good, *self.result.earlier], self.problem)

    @cached_property
    def untried(self) -> int | None:
        """The number of allowed designs that have not been run, or None if too many to count."""
        problem, size = self.problem, self.problem.space.size
        if self.result.stop_reason == StopReason.EXHAUSTED and not self.result.approximated:
            return 0
        if size is None or (problem.rules and size > _MOST_COUNTED):
            return None
        trials = (*self.result.earlier, *self.trials)
        tried = {point_key(t.params) for t in trials if not (t.fidelity or t.approximated)}
        allowed = sum(map(problem.allows, problem.space.points())) if problem.rules else size
        return allowed - len(tried)

    @cached_property
    def timed(self) -> list[Trial]:
        """The trials that took a worker's time."""
        if self.result.offline:
            return self.trials if self.result.virtual_workers else []
        return [t for t in self.trials if t.outcome and t.outcome.started and not t.cached]

    @cached_property
    def spans(self) -> dict[int, tuple[float, float]]:
        """The start and end of each timed trial, in seconds from the first and without pauses."""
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
        """Counts of evaluations, and the hypervolume that the trials had reached at each count."""
        end = self.trials[-1].number + 1 if self.trials else 1
        counts = np.unique(np.linspace(1, end, _CHECKPOINTS).round())
        feasible = [t for t in (*self.result.stored_before, *self.good) if t.feasible]
        reached = ([trial for trial in feasible if trial.number < count] for count in counts)
        return counts, np.array(list(map(self.volume_of, reached)))

    def volume_of(self, trials: list[Trial]) -> float:
        """Return the hypervolume of these trials, from one reference point for the whole study."""
        return hypervolume([trial.losses for trial in trials], self._reference_point)

    @cached_property
    def _reference_point(self) -> list[float]:
        import moocore

        losses = np.array([trial.losses for trial in self.known if trial.feasible])
        return (
            reference_point(losses[moocore.is_nondominated(losses)].tolist()) if len(losses) else []
        )
