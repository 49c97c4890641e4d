"""The default optimizer."""

import logging
from collections.abc import Iterator

import simcouple as sc
from simcouple.toolkit import Params
from simcouple_plugins.optimizers.evolution import Evolution

_log = logging.getLogger("simcouple")

_LARGEST_BUDGET, _MOST_PARAMETERS, _MOST_CHOICES = 5000, 200, 2000
_FINALISTS = 4
_RACE_SHARE, _LONGEST_RACE = 0.2, 200
_CONFIRM_SHARE, _MOST_CONFIRMATIONS = 0.1, 50
_FEWEST_CONFIRMATIONS = 3
_SMALLEST_BUDGET = 12


class Auto(sc.Optimizer):
    """The default: surrogates where they pay, and for a noisy simulator a checked winner.

    It takes the evolutionary algorithm for several objectives, and where a surrogate would think
    for too long: beyond 5,000 evaluations, 200 parameters or 2,000 choices.

    With noise and one objective, the last 30% of the budget goes to the answer: the four leading
    points race on common seeds, and the winner runs again on fresh ones, which give its figure.
    """

    warm_start = True
    _announced = ""

    def start(self) -> None:
        self._search, choice = self._choose()
        if choice != self._announced:  # A wrapper may start it many times.
            _log.info("auto: %s.", choice)
            self._announced = choice
        self._search.attach(self.problem, self.history, self.rng)
        self._lap: list[Params] = []
        self._winner: Params | None = None

    def extend(self, evaluations: int) -> None:
        super().extend(evaluations)
        self._search.extend(evaluations)
        self._lap, self._winner = [], None

    def tell(self, trial: sc.Trial) -> None:
        self._search.tell(trial)

    def ask(self, n: int) -> Iterator[sc.Proposal]:
        for _ in range(n):
            if (proposal := self._next()) is None:
                return
            yield proposal

    def _choose(self) -> tuple[sc.Optimizer, str]:
        problem, free = self.problem, self.space.free.values()
        choices = sum(p.count for p in free if isinstance(p, sc.Choice))
        ending = "; then a race, and fresh seeds for the winner" * self._checks_winner
        for reason, applies in (
            ("there are several objectives", len(problem.objectives) > 1),
            ("so large a budget means quick runs", problem.evaluations > _LARGEST_BUDGET),
            ("the space is very large", len(free) > _MOST_PARAMETERS or choices > _MOST_CHOICES),
        ):
            if applies:
                return Evolution(), f"the evolutionary algorithm, since {reason}{ending}"
        from simcouple_plugins.model_based.portfolio import Portfolio, describe

        return Portfolio(), describe(problem) + ending

    @property
    def _checks_winner(self) -> bool:
        problem = self.problem
        return (
            problem.stochastic
            and len(problem.objectives) < 2
            and problem.evaluations >= _SMALLEST_BUDGET
        )

    def _next(self) -> sc.Proposal | None:
        budget = self.problem.evaluations
        if not self._checks_winner:
            return self._new_point()
        confirmations = min(
            max(_CONFIRM_SHARE * budget, _FEWEST_CONFIRMATIONS), _MOST_CONFIRMATIONS
        )
        left = budget - self.history.count
        if left <= confirmations:
            return self._confirm() or self._new_point()
        if left <= confirmations + min(_RACE_SHARE * budget, _LONGEST_RACE):
            return self._race() or self._new_point()
        return self._new_point() or self._race()

    def _new_point(self) -> sc.Proposal | None:
        return next(map(sc.Proposal.of, self._search.ask(1)), None)

    def _race(self) -> sc.Proposal | None:
        # The field is drawn again for every lap, so a lucky first run does not keep its place.
        if not self._lap:
            leaders = self.history.leaders(_FINALISTS, self.problem)
            self._lap = [point.params for point in leaders or self.history.running.values()]
        return sc.Proposal(self._lap.pop(0), "replicate") if self._lap else None

    def _confirm(self) -> sc.Proposal | None:
        if self._winner is None:
            leaders = self.history.leaders(len(self.history.finished), self.problem)
            raced = [c for c in leaders if c.replications > 1 and c.feasible]
            self._winner = next((c.params for c in raced or leaders), None)
        return None if self._winner is None else sc.Proposal(self._winner, "confirm")
