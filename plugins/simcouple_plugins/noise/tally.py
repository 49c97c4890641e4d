"""A study's runs, point by point."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import simcouple as sc
from simcouple.toolkit import Params, point_key

_FAILURES = 3
_REACH = (-2, 0, 2)


@dataclass(eq=False)
class Point:
    """`runs` are the successful ones, one for each seed. `pending` ones are running."""

    params: Params
    problem: sc.Problem
    runs: dict[int, sc.Trial] = field(default_factory=dict)
    failures: int = 0
    pending: int = 0
    _candidate: sc.Candidate | None = None

    @property
    def candidate(self) -> sc.Candidate:
        if self._candidate is None or self._candidate.replications != len(self.runs):
            self._candidate = sc.Candidate.of(list(self.runs.values()), self.problem)
        return self._candidate

    @property
    def badness(self) -> tuple[float, float]:
        """By its means: first how far it misses the constraints, then its loss."""
        return self.candidate.violation, self.candidate.losses[0]

    @property
    def is_usable(self) -> bool:
        """Whether it has a result, and does not mostly crash."""
        return bool(self.runs) and (self.failures < _FAILURES or self.failures <= len(self.runs))

    @property
    def count(self) -> int:
        return len(self.runs) + self.pending

    @property
    def attempts(self) -> int:
        return self.count + self.failures

    @property
    def objective(self) -> str:
        """The name of the output that counts."""
        objectives = self.problem.objectives
        return objectives[0].name if objectives else next(iter(self.candidate.outputs))

    @property
    def may_be_feasible(self) -> bool:
        """Whether it meets each constraint, or comes within two standard errors of it."""
        if self.candidate.feasible:
            return True
        means, errors = self.candidate.outputs, self.candidate.errors
        return all(
            min(limit.violation(means[limit.name] + z * errors.get(limit.name, 0)) for z in _REACH)
            == 0
            for limit in self.problem.limits
        )


class Tally:
    def __init__(self, problem: sc.Problem, trials: Iterable[sc.Trial] = ()) -> None:
        self.problem = problem
        self._points: dict[Hashable, Point] = {}
        self._busy: list[Point] = []
        for trial in sorted(trials, key=lambda trial: trial.number):
            self.add(trial)

    def point(self, params: Params) -> Point:
        if (key := point_key(params)) not in self._points:
            self._points[key] = Point(params, self.problem)
        return self._points[key]

    def add(self, trial: sc.Trial) -> None:
        if trial.fidelity:
            return
        point = self.point(trial.params)
        point.failures += not trial.ok
        if trial.ok:
            # A run of an earlier study may come again from the cache. Imported ones have no seed.
            point.runs.setdefault(trial.seed or -1 - len(point.runs), trial)

    def count_pending(self, running: Iterable[sc.Trial]) -> None:
        for point in self._busy:
            point.pending = 0
        self._busy = [self.point(trial.params) for trial in running if not trial.fidelity]
        for point in self._busy:
            point.pending += 1

    def unlucky(self) -> Point | None:
        """In a space that is used up: a point whose few runs all crashed, perhaps by chance."""
        if len(self._points) < (self.problem.space.size or math.inf):
            return None
        crashed = (p for p in self._points.values() if not p.count and 0 < p.failures < _FAILURES)
        return next(crashed, None)

    def usable(self) -> list[Point]:
        """In the order in which they were met."""
        return [point for point in self._points.values() if point.is_usable]
