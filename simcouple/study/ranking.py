"""Which points lead, kept up to date as results arrive."""

import operator
from collections.abc import Hashable, Iterable
from dataclasses import replace

from simcouple.contracts.candidate import Candidate
from simcouple.contracts.trial import Trial, point_key
from simcouple.problem.problem import Problem


class Ranking:
    """The points that no other beats: by meeting the constraints first, then in every objective."""

    def __init__(self, problem: Problem, trials: Iterable[Trial] = ()) -> None:
        self._problem = problem
        self._front: list[Candidate] = []
        self._points: dict[Hashable, Candidate] = {}
        self._confirmations: list[Trial] = []
        self._last_choosing = -1
        for trial in trials:
            self.add(trial)

    def add(self, trial: Trial) -> None:
        if not trial.ok or trial.fidelity:
            return
        if trial.role == "confirm":
            self._confirmations.append(trial)
        else:
            self._last_choosing = max(self._last_choosing, trial.number)
        if not self._problem.stochastic:
            self._consider(Candidate.of([trial], self._problem))
            return
        key = point_key(trial.params)
        before = self._points.get(key)
        self._points[key] = Candidate.of([*(before.trials if before else ()), trial], self._problem)
        if any(before is leader for leader in self._front):
            self._front = []  # A leader's mean has moved, and those that it beat may be back.
            for candidate in self._points.values():
                self._consider(candidate)
        else:
            self._consider(self._points[key])

    def leaders(self) -> list[Candidate]:
        """The front, or else the point that comes closest to meeting the constraints."""
        confirming = self._confirming()
        return [Candidate.of(confirming, self._problem)] if confirming else list(self._front)

    def best(self) -> Candidate | None:
        if confirming := self._confirming():
            return self._with_interval(Candidate.of(confirming, self._problem))
        feasible = [candidate for candidate in self._front if candidate.feasible]
        return _most_balanced(feasible) if feasible else None

    def pareto(self) -> list[Candidate]:
        if len(self._problem.objectives) < 2:
            return []
        return sorted((c for c in self._front if c.feasible), key=lambda c: c.losses)

    def _consider(self, candidate: Candidate) -> None:
        if not any(_beats(leader, candidate) for leader in self._front):
            self._front = [*(c for c in self._front if not _beats(candidate, c)), candidate]

    def _confirming(self) -> list[Trial]:
        """The runs of the winner that came after all choosing was over."""
        late = [trial for trial in self._confirmations if trial.number > self._last_choosing]
        late.sort(key=lambda trial: trial.number)
        return [trial for trial in late if trial.params == late[-1].params]

    def _with_interval(self, winner: Candidate) -> Candidate:
        objectives = self._problem.objectives
        name = objectives[0].name if objectives else next(iter(winner.outputs))
        # Stored runs that a replay hands out again are no fresh seeds.
        origins = {trial.outcome.replayed for trial in winner.trials if trial.outcome}
        if winner.replications < 2 or origins - {"", "exact"}:
            return winner
        from scipy.special import stdtrit

        reach = float(stdtrit(winner.replications - 1, 0.975)) * winner.errors[name]
        return replace(
            winner, interval=(winner.outputs[name] - reach, winner.outputs[name] + reach)
        )


def _beats(one: Candidate, other: Candidate) -> bool:
    if one.violation != other.violation:
        return one.violation < other.violation
    if one.losses == other.losses:  # The earlier trial wins a tie, in whatever order they ended.
        return one.trials[0].number < other.trials[0].number
    return all(map(operator.le, one.losses, other.losses))


def _most_balanced(front: list[Candidate]) -> Candidate:
    """The point nearest to the best of every objective, each scaled to its range on the front."""
    columns = list(zip(*(candidate.losses for candidate in front), strict=True))
    scales = [(min(column), max(column) - min(column) or 1.0) for column in columns]

    def distance(candidate: Candidate) -> tuple[float, tuple[float, ...]]:
        pairs = zip(candidate.losses, scales, strict=True)
        return sum(((loss - low) / span) ** 2 for loss, (low, span) in pairs), candidate.losses

    return min(front, key=distance)
