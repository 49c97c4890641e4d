"""The search that `auto` chooses for a problem."""

import logging

import simcouple as sc
from simcouple_plugins.optimizers.evolution import Evolution
from simcouple_plugins.pareto.nsga2 import Nsga2
from simcouple_plugins.wrapper import Wrapper

_log = logging.getLogger("simcouple")

_MOST_OBJECTIVES, _MOST_PARAMETERS, _MOST_CHOICES = 4, 200, 2000
_LARGEST_BUDGET, _LARGEST_FOR_A_FRONT = 5000, 2000


class ChosenSearch(Wrapper):
    """`sequel` is what the announcement of its choice ends with."""

    warm_start = True
    sequel = _announced = ""

    def start(self) -> None:
        self.inner, choice = self._choose()
        if choice != self._announced:  # A wrapper may start it many times.
            _log.info("auto: %s%s.", choice, self.sequel)
            self._announced = choice
        super().start()

    def _choose(self) -> tuple[sc.Optimizer, str]:
        problem, free = self.problem, self.space.free.values()
        choices = sum(p.count for p in free if isinstance(p, sc.Choice))
        objectives = len(problem.objectives)
        most = _LARGEST_FOR_A_FRONT if objectives > 1 else _LARGEST_BUDGET
        for reason, applies in (
            ("there are so many objectives", objectives > _MOST_OBJECTIVES),
            ("so large a budget means quick runs", problem.evaluations > most),
            ("the space is very large", len(free) > _MOST_PARAMETERS or choices > _MOST_CHOICES),
        ):
            if applies and objectives > 1:
                return Nsga2(), f"NSGA-II, since {reason}"
            if applies:
                return Evolution(), f"the evolutionary algorithm, since {reason}"
        if objectives > 1:
            from simcouple_plugins.pareto import search

            return search.ParetoSearch(), search.describe(problem)
        from simcouple_plugins.model_based import portfolio

        return portfolio.Portfolio(), portfolio.describe(problem)
