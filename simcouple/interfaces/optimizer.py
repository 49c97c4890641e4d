"""The optimizer's contract: asked for points, told their results."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from simcouple.interfaces.history import History
from simcouple.interfaces.plugin import Plugin
from simcouple.interfaces.trial import Proposal, Trial
from simcouple.interfaces.verdict import Verdict
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params, Space

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENUMERABLE = 1_000_000
"""A space up to this size is searched point by point for what is left of it."""

_QUICK_DRAWS = 200
_PATIENT_DRAWS = 200_000


class Optimizer(Plugin):
    """Subclass this and write `ask`; everything else has a default.

    Make all state in `start` and draw all randomness from `self.rng`. A study resumes by
    repeating the same calls in the same order, which then rebuilds the same state.
    """

    problem: Problem
    history: History
    rng: np.random.Generator

    warm_start: bool = False
    """Whether it can use any result: a new study first tells it those in the store that lie in the
    space, and a wrapper that replicates tells it every run and not just a point's first mean."""

    steering: ClassVar[tuple[str, ...]] = ()
    """The options that may be changed without starting a new study."""

    design_size: int = 0
    """How many points it proposes before it looks at results. Set it in `start`, if at all."""

    leaves_bounds: bool = False
    """Whether it proposes points of `problem.outer`."""

    @abstractmethod
    def ask(self, n: int) -> Iterable[Params | Proposal]:
        """Yield up to n proposals, while others may still be running.

        One that is not `is_new`, and no replication, is dropped at no cost and never told.
        Yield fewer to wait for results. Yielding none with nothing running ends the study.
        """

    def start(self) -> None:
        """Set up for `self.problem`, forgetting any earlier study."""

    def tell(self, trial: Trial) -> None:
        """Learn a result: in any order, failures too, and also of points that others chose."""

    def verdict(self, trials: Sequence[Trial]) -> Verdict | None:
        """With noise or several objectives: its answer, by all these results, told or not.

        It may be called at any time, so it must neither change the state nor draw from `rng`.
        """
        return None

    def pictures(self, problem: Problem, trials: Sequence[Trial]) -> Mapping[str, "Figure"]:
        """Matplotlib figures by name, of a stored study. It has not been started for this."""
        return {}

    def extend(self, evaluations: int) -> None:
        """The budget has changed. An optimizer that wraps another passes this on."""
        self.problem = replace(self.problem, evaluations=evaluations)

    def attach(self, problem: Problem, history: History, rng: np.random.Generator) -> None:
        """Begin a study. An optimizer that wraps another calls this on it from `start`."""
        self.problem, self.history, self.rng = problem, history, rng
        self._leftovers: list[Params] | None = None
        self.start()

    @property
    def space(self) -> Space:
        return self.problem.space

    def is_new(self, params: Params) -> bool:
        """Whether a point is allowed, and is neither finished, running nor just yielded."""
        return not self.history.knows(params) and self.problem.allows(params)

    def random_point(self) -> Params | None:
        """A new point drawn uniformly, or None when there is none left."""
        if self._leftovers is None:
            enumerable = 0 < (self.space.size or 0) <= ENUMERABLE
            for _ in range(_QUICK_DRAWS if enumerable else _PATIENT_DRAWS):
                params = self.space.from_unit(self.rng.random(self.space.dimension).tolist())
                if self.is_new(params):
                    return params
            unused = list(filter(self.is_new, self.space.points())) if enumerable else []
            self._leftovers = [unused[index] for index in self.rng.permutation(len(unused))]
        while self._leftovers:
            if self.is_new(params := self._leftovers.pop()):
                return params
        return None
