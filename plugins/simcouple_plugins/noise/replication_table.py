"""A study's trials, grouped by design."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

import simcouple as sc
from simcouple.toolkit import Params, point_key

_MAX_FAILURES = 3
"""With fewer failures than this, a design may just have been unlucky."""
_ERROR_MULTIPLES = (-2, 0, 2)


@dataclass(eq=False)
class Design:
    """One design with its replications.

    `trials` holds the successful ones by seed. `failures` counts the failed ones, and `pending` the
    running ones.
    """

    params: Params
    problem: sc.Problem
    trials: dict[int, sc.Trial] = field(default_factory=dict)
    failures: int = 0
    pending: int = 0
    _candidate: sc.Candidate | None = None

    @property
    def candidate(self) -> sc.Candidate:
        """The means of the design's outputs. It must have a successful trial."""
        if self._candidate is None or self._candidate.replications != len(self.trials):
            self._candidate = sc.Candidate.of(list(self.trials.values()), self.problem)
        return self._candidate

    @property
    def sort_key(self) -> tuple[float, float]:
        """The key that sorts designs by their means: by constraint violation, then by loss."""
        return self.candidate.violation, self.candidate.losses[0]

    @property
    def is_usable(self) -> bool:
        """Whether the design has a successful trial, and does not mostly fail."""
        return bool(self.trials) and self.failures <= max(_MAX_FAILURES - 1, len(self.trials))

    @property
    def has_only_failed(self) -> bool:
        return bool(self.failures) and not self.trials

    @property
    def count(self) -> int:
        """The number of successful and running trials."""
        return len(self.trials) + self.pending

    @property
    def attempts(self) -> int:
        """The number of all trials, failed ones included."""
        return self.count + self.failures

    @property
    def objective(self) -> str:
        """The name of the output that is optimized."""
        objectives = self.problem.objectives
        return objectives[0].name if objectives else next(iter(self.candidate.outputs))

    @property
    def may_be_feasible(self) -> bool:
        """Whether the design meets each constraint, or comes within two standard errors of it."""
        if self.candidate.feasible:
            return True
        means, errors = self.candidate.outputs, self.candidate.errors
        for limit in self.problem.limits:
            mean, error = means[limit.name], errors.get(limit.name, 0)
            if all(limit.violation(mean + z * error) for z in _ERROR_MULTIPLES):
                return False
        return True


class ReplicationTable:
    """The replications of each design in a study. Trials at a lower fidelity are left out."""

    def __init__(self, problem: sc.Problem, trials: Iterable[sc.Trial] = ()) -> None:
        self.problem = problem
        self._designs: dict[Hashable, Design] = {}
        self._busy: list[Design] = []
        self.unfinished: dict[Design, sc.Trial | None] = {}
        """The designs that still wait for their first replications, in order.

        Each maps to the inner optimizer's trial that proposed it, if there is one.
        """
        for trial in sorted(trials, key=lambda trial: trial.number):
            self.add(trial)

    def design(self, params: Params) -> Design:
        """Return the entry for these parameters, adding an empty one if there is none."""
        if (key := point_key(params)) not in self._designs:
            self._designs[key] = Design(params, self.problem)
        return self._designs[key]

    def add(self, trial: sc.Trial) -> None:
        if trial.fidelity:
            return
        design = self.design(trial.params)
        design.failures += not trial.ok
        if trial.ok:
            # The cache may repeat an earlier study's trial. Imported trials have no seed.
            design.trials.setdefault(trial.seed or -1 - len(design.trials), trial)

    def count_pending(self, running: Iterable[sc.Trial]) -> None:
        """Update each design's number of running trials."""
        for design in self._busy:
            design.pending = 0
        self._busy = [self.design(trial.params) for trial in running if not trial.fidelity]
        for design in self._busy:
            design.pending += 1

    def next_owed(self, wanted: int, finish: Callable[[Design], None]) -> Design | None:
        """Return the first unfinished design that has had fewer than `wanted` attempts.

        On the way, each design with nothing left to wait for is passed to `finish` and leaves
        `unfinished`. A design whose trials have all failed is owed nothing.
        """
        for design in list(self.unfinished):
            if design.attempts < wanted and not design.has_only_failed:
                return design
            if not design.pending:
                finish(design)
                del self.unfinished[design]
        return None

    def next_retry(self) -> Design | None:
        """Once the space is used up, return a design whose few trials all failed, if any."""
        if len(self._designs) < (self.problem.space.size or math.inf):
            return None
        idle = (design for design in self._designs.values() if not design.count)
        return next((design for design in idle if 0 < design.failures < _MAX_FAILURES), None)

    def usable(self) -> list[Design]:
        """Return the usable designs in the order in which they first appeared."""
        return [design for design in self._designs.values() if design.is_usable]
