"""The default optimizer."""

from typing import Any

import simcouple as sc
from simcouple_plugins.auto.choosing import ChosenSearch
from simcouple_plugins.noise.options import Phases
from simcouple_plugins.wrapper import Wrapper


class Auto(Wrapper):
    """The default: surrogates where they pay, and for a noisy simulator a checked winner.

    It takes an evolutionary algorithm where a surrogate would think for too long: beyond 5,000
    evaluations (2,000 for a Pareto front), four objectives, 200 parameters or 2,000 choices.

    With noise and one objective, the last quarter of the budget goes to the answer, as in
    `identify`: replications tell the best point from its rivals, and fresh seeds give its figure.
    """

    __key_name__ = "simcouple_plugins.Auto"

    class Options(Phases):
        pass

    options: Options
    warm_start = True
    steering = ("phase",)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._search = ChosenSearch()

    def without_ending(self) -> sc.Optimizer:
        return self._search

    def start(self) -> None:
        self.inner, self._search.sequel = self._search, ""
        if self.problem.stochastic and len(self.problem.objectives) > 1:
            from simcouple_plugins.noise.front import ConfirmedFront

            if self.options.changed():
                raise sc.InputError("needs one objective.", next(iter(self.options.changed())))
            self._search.sequel = "; then fresh seeds for the compromise"
            self.inner = ConfirmedFront(self._search)
        elif self.problem.stochastic:
            from simcouple_plugins.noise.identify import Identify

            self._search.sequel = (
                "; then replications of the leaders, and fresh seeds for the winner"
            )
            self.inner = Identify(optimizer=self._search, **dict(self.options))
        super().start()
