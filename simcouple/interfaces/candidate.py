"""A design with all its replications, and the means of their outputs."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from simcouple.interfaces.trial import Trial, point_key
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.stats.replications import Average, Replications, average


@dataclass(frozen=True, slots=True)
class Candidate:
    """A design with the means of its outputs over its trials.

    Trials that state a standard error are weighted by it. `intervals` are the 95% confidence
    intervals of the objectives' means. Only a winner that was confirmed on fresh seeds has them,
    because the runs that chose it are biased in its favour. `pcs` is the probability of correct
    selection, where the optimizer's `Verdict` states one.
    """

    params: Params
    outputs: dict[str, float]
    losses: tuple[float, ...]
    violation: float
    trials: tuple[Trial, ...] = field(repr=False)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    pcs: float | None = None

    @classmethod
    def of(cls, trials: Sequence[Trial], problem: Problem) -> "Candidate":
        """Build a candidate from the successful trials of one design."""
        first = trials[0]
        if len(trials) == 1:
            return cls(first.params, first.outputs, first.losses, first.violation, (first,))
        names = dict.fromkeys(name for trial in trials for name in trial.outputs)
        means = {name: average(*replications_of(trials, name)).mean for name in names}
        return cls(first.params, means, problem.losses(means), problem.violation(means), (*trials,))

    @property
    def interval(self) -> tuple[float, float] | None:
        """The confidence interval of the objective, where there is just one objective."""
        return next(iter(self.intervals.values()), None) if len(self.losses) == 1 else None

    @property
    def replications(self) -> int:
        return len(self.trials)

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def approximated(self) -> bool:
        return any(trial.approximated for trial in self.trials)

    @property
    def distance(self) -> float:
        """The distance from the nearest stored design, if the outputs are approximated."""
        return max(trial.distance for trial in self.trials)

    @property
    def errors(self) -> dict[str, float]:
        """The standard errors of the means, from the replications or as the runs state them."""
        errors = {name: self.average(name).error for name in self.outputs}
        return {name: error for name, error in errors.items() if error is not None}

    def average(self, name: str) -> Average:
        return average(*replications_of(self.trials, name))


def candidates(trials: Iterable[Trial], problem: Problem) -> dict[Hashable, Candidate]:
    """Return each design that has a successful trial, by its key."""
    runs = defaultdict(list)
    for trial in (trial for trial in trials if trial.is_comparable):
        runs[point_key(trial.params)].append(trial)
    return {key: Candidate.of(own, problem) for key, own in runs.items()}


def replications_of(trials: Sequence[Trial], name: str) -> Replications:
    """Return the values and standard errors of one output, from the trials that have it."""
    own = [trial for trial in trials if name in trial.outputs]
    return Replications([t.outputs[name] for t in own], [t.errors.get(name) for t in own])
