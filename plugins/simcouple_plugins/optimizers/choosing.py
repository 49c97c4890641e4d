"""The search that `auto` chooses for a problem."""

import logging

import simcouple as sc
from simcouple_plugins.optimizers.evolution import Evolution
from simcouple_plugins.wrapper import Wrapper

_log = logging.getLogger("simcouple")

_LARGEST_BUDGET, _MOST_PARAMETERS, _MOST_CHOICES = 5000, 200, 2000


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
        for reason, applies in (
            ("there are several objectives", len(problem.objectives) > 1),
            ("so large a budget means quick runs", problem.evaluations > _LARGEST_BUDGET),
            ("the space is very large", len(free) > _MOST_PARAMETERS or choices > _MOST_CHOICES),
        ):
            if applies:
                return Evolution(), f"the evolutionary algorithm, since {reason}"
        from simcouple_plugins.model_based.portfolio import Portfolio, describe

        return Portfolio(), describe(problem)
