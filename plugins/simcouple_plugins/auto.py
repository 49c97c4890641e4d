"""The default optimizer, `auto`, and its choice of a search for each problem."""

import logging
from typing import Any

import simcouple as sc
from simcouple_plugins.heuristics.evolutionary_algorithm import Evolution
from simcouple_plugins.noise.options import PhaseOptions
from simcouple_plugins.pareto.nsga2 import Nsga2
from simcouple_plugins.unit_cube import is_categorical
from simcouple_plugins.wrapper import Wrapper

_log = logging.getLogger("simcouple")

_MAX_OBJECTIVES, _MAX_PARAMETERS, _MAX_CHOICES = 4, 200, 2000
"""Beyond these sizes, surrogates would take too long to fit and to search."""
_LARGEST_BUDGET, _LARGEST_FOR_A_FRONT = 5000, 2000
"""Larger budgets suggest quick runs, for which fitting a surrogate does not pay."""


class AutoSearch(Wrapper):
    """The search that `auto` uses: Bayesian optimization, or else an evolutionary algorithm.

    It logs its choice in one sentence, which ends with `suffix`.
    """

    __key_name__ = "simcouple_plugins.ChosenSearch"

    warm_start = True
    suffix = _announced = ""

    def start(self) -> None:
        self.inner, choice = self._choose()
        if choice != self._announced:  # A wrapper may start this search many times.
            _log.info("auto: %s%s.", choice, self.suffix)
            self._announced = choice
        super().start()

    def _choose(self) -> tuple[sc.Optimizer, str]:
        """Return the search for this problem, and the words that describe it."""
        problem, free = self.problem, self.space.free.values()
        choices = sum(p.count or 0 for p in free if is_categorical(p))
        objectives = len(problem.objectives)
        most = _LARGEST_FOR_A_FRONT if objectives > 1 else _LARGEST_BUDGET
        for reason, applies in (
            ("there are so many objectives", objectives > _MAX_OBJECTIVES),
            ("so large a budget means quick runs", problem.evaluations > most),
            ("the space is very large", len(free) > _MAX_PARAMETERS or choices > _MAX_CHOICES),
        ):
            if applies and objectives > 1:
                return Nsga2(), f"NSGA-II, since {reason}"
            if applies:
                return Evolution(), f"the evolutionary algorithm, since {reason}"
        if objectives > 1:
            from simcouple_plugins.pareto import ehvi_search

            return ehvi_search.EhviSearch(), ehvi_search.describe(problem)
        from simcouple_plugins.bayesian import portfolio

        return portfolio.Portfolio(), portfolio.describe(problem)


class Auto(Wrapper):
    """The default: Bayesian optimization, and for a noisy simulator a confirmed winner.

    For a very large study it uses an evolutionary algorithm, because a surrogate would be too slow.
    That means more than 5,000 evaluations (2,000 for a Pareto front), four objectives, 200
    parameters or 2,000 choices.

    With noise and one objective, the last quarter of the budget is spent as in `identify`:
    replications select the best design, and trials on fresh seeds estimate its value.
    """

    __key_name__ = "simcouple_plugins.Auto"

    class Options(PhaseOptions):
        """The options of `auto`."""

    options: Options
    warm_start = True
    steering = ("phase",)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._search = AutoSearch()

    def search_only(self) -> sc.Optimizer:
        return self._search

    def start(self) -> None:
        self.inner, self._search.suffix = self._search, ""
        if self.problem.stochastic and len(self.problem.objectives) > 1:
            from simcouple_plugins.noise.confirmed_front import ConfirmedFront

            if self.options.changed():
                raise sc.InputError("needs one objective.", next(iter(self.options.changed())))
            self._search.suffix = "; then fresh seeds for the compromise"
            self.inner = ConfirmedFront(self._search)
        elif self.problem.stochastic:
            from simcouple_plugins.noise.select_best import Identify

            self._search.suffix = "; then replications of the best, and fresh seeds for the winner"
            self.inner = Identify(optimizer=self._search, **dict(self.options))
        super().start()
