"""The ranking of designs: the best one and the Pareto front, updated as trials end."""

import operator
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace

from simcouple.interfaces.candidate import Candidate, replications_of
from simcouple.interfaces.confirmation import Ending
from simcouple.interfaces.trial import Trial, point_key
from simcouple.interfaces.verdict import Verdict
from simcouple.problem.hypervolume import most_balanced
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params


class Ranking:
    """The non-dominated designs of a study. Constraints are compared first, then objectives."""

    def __init__(self, problem: Problem, trials: Iterable[Trial] = ()) -> None:
        self._problem = problem
        self._front: list[Candidate] = []
        self._points: dict[Hashable, Candidate] = {}
        self._ending = Ending()
        runs = defaultdict(list)
        for trial in (trial for trial in trials if trial.is_comparable):
            runs[self._key(trial)].append(trial)
        for key, own in runs.items():
            self._add_runs(key, own)

    def add(self, trial: Trial) -> None:
        if trial.is_comparable:
            self._add_runs(self._key(trial), [trial])

    def _key(self, trial: Trial) -> Hashable:
        return point_key(trial.params) if self._problem.stochastic else trial.number

    def _add_runs(self, key: Hashable, runs: list[Trial]) -> None:
        """Add trials of one design. They come together, since each could reorder the front."""
        for trial in runs:
            self._ending.add(trial)
        if not self._problem.stochastic:
            self._consider(Candidate.of(runs, self._problem))
            return
        before = self._points.get(key)
        self._points[key] = Candidate.of(
            _without_copies([*(before.trials if before else ()), *runs]), self._problem
        )
        if any(before is leader for leader in self._front):
            self._front = []  # A leader's mean has moved, and those that it beat may be back.
            for candidate in self._points.values():
                self._consider(candidate)
        else:
            self._consider(self._points[key])

    def leaders(self, verdict: Verdict | None = None) -> list[Candidate]:
        """Return the Pareto front, the winner, or else the design that is closest to feasible."""
        if front := self.pareto(verdict):
            return front
        winner = self._confirmed() or self._chosen(verdict)
        return [winner] if winner else list(self._front)

    def best(self, verdict: Verdict | None = None) -> Candidate | None:
        """Return the confirmed winner, or else the optimizer's choice, or else the best mean."""
        if confirmed := self._confirmed():
            best = self._with_interval(confirmed)
            if best.replications == 1 and not best.intervals:  # One run says less than all.
                best = self._points.get(point_key(best.params), best)
        elif chosen := self._chosen(verdict):
            best = chosen
        elif feasible := [candidate for candidate in self._front if candidate.feasible]:
            best = feasible[most_balanced([candidate.losses for candidate in feasible])]
        else:
            return None
        return replace(best, pcs=verdict.pcs) if verdict and verdict.params == best.params else best

    def pareto(self, verdict: Verdict | None = None) -> list[Candidate]:
        if len(self._problem.objectives) < 2:
            return []
        estimated = [self._estimated(*pair) for pair in (verdict.front if verdict else ())]
        front = [c for c in estimated if c] or self._front
        return sorted((c for c in front if c.feasible), key=lambda c: c.losses)

    def _estimated(self, params: Params, means: dict[str, float]) -> Candidate | None:
        if (point := self._points.get(point_key(params))) is None:
            return None
        outputs, problem = point.outputs | means, self._problem
        judged = {"losses": problem.losses(outputs), "violation": problem.violation(outputs)}
        return replace(point, outputs=outputs, **judged)  # type: ignore[arg-type]

    def _consider(self, candidate: Candidate) -> None:
        if not any(_dominates(leader, candidate) for leader in self._front):
            self._front = [*(c for c in self._front if not _dominates(candidate, c)), candidate]

    def _chosen(self, verdict: Verdict | None) -> Candidate | None:
        if verdict is None:
            return None
        if not self._problem.stochastic:
            return next((c for c in self._front if c.feasible and c.params == verdict.params), None)
        means = next((means for params, means in verdict.front if params == verdict.params), {})
        chosen = self._estimated(verdict.params, means)
        return chosen if chosen and chosen.feasible else None

    def _confirmed(self) -> Candidate | None:
        runs = self._ending.tail()
        return Candidate.of(runs, self._problem) if runs else None

    def _with_interval(self, winner: Candidate) -> Candidate:
        names = [objective.name for objective in self._problem.objectives] or list(winner.outputs)
        if not all(map(is_fresh, winner.trials)) or not self._problem.stochastic:
            return winner
        whole = self._points[point_key(winner.params)]
        return replace(winner, intervals=intervals(names, winner, whole, self._points.values()))


def intervals(
    names: Iterable[str], fresh: Candidate, whole: Candidate, designs: Collection[Candidate]
) -> dict[str, tuple[float, float]]:
    """Return the confidence interval of each of these outputs that has one.

    `fresh` has the design's confirmation runs, and `whole` all its runs.
    """
    from simcouple.stats.confidence_intervals import confidence_interval  # It imports SciPy.

    found = {}
    for name in names:
        own, total, *others = (replications_of(c.trials, name) for c in (fresh, whole, *designs))
        if ends := confidence_interval(own, total, others):
            found[name] = ends
    return found


def records(trials: Iterable[Trial], objective: int = 0) -> list[Trial]:
    """Return the trials that were each the best so far."""
    found: list[Trial] = []
    for trial in (trial for trial in trials if trial.is_comparable and trial.feasible):
        if not found or trial.losses[objective] < found[-1].losses[objective]:
            found.append(trial)
    return found


def is_fresh(trial: Trial) -> bool:
    """Return whether a trial is new evidence, unlike one that a replay redrew or approximated."""
    return not trial.outcome or trial.outcome.replayed in ("", "exact")


def _without_copies(runs: list[Trial]) -> list[Trial]:
    """Return a study's own trials of a design, then the earlier ones that they do not repeat."""
    own = [run for run in runs if run.number >= 0]
    seeds = {run.seed for run in own}
    return own + [run for run in runs if run.number < 0 and run.seed not in seeds]


def _tie_break(design: Candidate) -> tuple[bool, int]:
    """Return the key that breaks a tie: the study's own trial wins, and then the first one."""
    number = design.trials[0].number
    return number < 0, abs(number)


def _dominates(one: Candidate, other: Candidate) -> bool:
    """Return whether `one` dominates `other`."""
    if one.violation != other.violation:
        return one.violation < other.violation
    if one.losses == other.losses:
        return _tie_break(one) < _tie_break(other)
    return all(map(operator.le, one.losses, other.losses))
