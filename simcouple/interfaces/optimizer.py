"""The interface of an optimizer, which is asked for designs and told their results."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from simcouple.interfaces.history import History
from simcouple.interfaces.plugin import Plugin
from simcouple.interfaces.surrogate import Array
from simcouple.interfaces.trial import Proposal, Trial
from simcouple.interfaces.verdict import Verdict
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params, Space

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENUMERABLE = 1_000_000
"""A space up to this size is enumerated to find the designs that are left."""

_QUICK_DRAWS = 200
_PATIENT_DRAWS = 200_000
_POLYTOPE_DRAWS = 256


class Optimizer(Plugin):
    """A plugin that proposes designs, by ask and tell. Write `ask`; the rest has defaults.

    Make all state in `start` and draw all randomness from `self.rng`. A study resumes by repeating
    the same calls in the same order, which then rebuilds the same state.
    """

    problem: Problem
    history: History
    rng: np.random.Generator

    warm_start: bool = False
    """Whether it can learn from any trial. A new study then first tells it the stored results in
    its space, and a wrapper that replicates tells it every trial, not a design's first mean."""

    steering: ClassVar[tuple[str, ...]] = ()
    """The options that may be changed without starting a new study."""

    design_size: int = 0
    """The size of its initial design: the proposals before it looks at results. Set in `start`."""

    leaves_bounds: bool = False
    """Whether it proposes designs in `problem.outer`."""

    @abstractmethod
    def ask(self, n: int) -> Iterable[Params | Proposal]:
        """Yield up to n proposals, while others may still be running.

        A proposal that is neither new nor a replication is dropped at no cost, and is never told.
        Yield fewer to wait for results. Yielding none while nothing is running ends the study.
        """

    def start(self) -> None:
        """Set up for `self.problem`, forgetting any earlier study."""

    def tell(self, trial: Trial) -> None:
        """Learn a finished trial. They come in any order, with failures and others' designs."""

    def verdict(self, trials: Sequence[Trial]) -> Verdict | None:
        """Return its choice among these trials, for a study with noise or several objectives.

        It may be called at any time and with trials that were not told yet, so it must neither
        change the state nor draw from `rng`.
        """
        return None

    def pictures(self, problem: Problem, trials: Sequence[Trial]) -> Mapping[str, "Figure"]:
        """Return Matplotlib figures of a stored study, by name. `start` is not called first."""
        return {}

    def extend(self, evaluations: int) -> None:
        """Note that the budget has changed. An optimizer that wraps another passes this on."""
        self.problem = replace(self.problem, evaluations=evaluations)

    def attach(self, problem: Problem, history: History, rng: np.random.Generator) -> None:
        """Begin a study. An optimizer that wraps another calls this on it from `start`."""
        self.problem, self.history, self.rng = problem, history, rng
        self._leftovers: list[Params] | None = None
        self._drawn: list[Array] = []
        self.start()

    @property
    def space(self) -> Space:
        return self.problem.space

    def is_new(self, params: Params) -> bool:
        """Return whether a design is allowed, and is neither finished, running nor just yielded."""
        params = self.space.complete(params)
        return not self.history.knows(params) and self.problem.allows(params)

    def random_point(self) -> Params | None:
        """Return a new design that is drawn uniformly, or None when there is none left."""
        if self._leftovers is None:
            enumerable = 0 < (self.space.size or 0) <= ENUMERABLE
            for position in islice(self._draws(), _QUICK_DRAWS if enumerable else _PATIENT_DRAWS):
                if self.is_new(params := self.space.from_unit(position.tolist())):
                    return params
            unused = list(filter(self.is_new, self.space.points())) if enumerable else []
            self._leftovers = [unused[index] for index in self.rng.permutation(len(unused))]
        while self._leftovers:
            if self.is_new(params := self._leftovers.pop()):
                return params
        return None

    def _draws(self) -> Iterator[Array]:
        """Yield uniform positions, from the polytope of linear conditions where that is small."""
        polytope = self.problem.polytope
        while polytope and polytope.is_small:
            self._drawn = self._drawn or list(polytope.sample(_POLYTOPE_DRAWS, self.rng))
            yield self._drawn.pop()
        while True:
            yield self.rng.random(self.space.dimension)
