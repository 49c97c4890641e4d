"""The parts of a model-based optimizer: a surrogate, an infill criterion, and a search of it.

All work on positions in the unit cube, of shape (points, dimension), and on losses to minimize.
"""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from simcouple.contracts.plugin import Plugin
from simcouple.problem.space import Space

Array = NDArray[np.float64]


class _Part(Plugin):
    space: Space
    rng: np.random.Generator

    def attach(self, space: Space, rng: np.random.Generator) -> Self:
        """A copy for one study. Its state is made in `start`, and its randomness is `rng`."""
        attached = copy.copy(self)
        attached.space, attached.rng = space, rng
        attached.start()
        return attached

    def start(self) -> None:
        """Set up for `self.space`."""


class Surrogate(_Part):
    """Predicts a loss, and how sure that is. Write `fit` and `predict`."""

    @abstractmethod
    def fit(self, x: Array, y: Array, noise: Array | None = None) -> None:
        """Called again as results arrive. `noise` has the variances that are known."""

    @abstractmethod
    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and its standard deviation, without the noise of a run."""

    def gradients(self, x: Array) -> tuple[Array, Array, Array, Array] | None:
        """As `predict`, followed by the gradients of both. None if it has none."""
        return None

    def covariance(self, x: Array, other: Array) -> Array | None:
        """Between its predictions, of shape (len(x), len(other)). None if unknown."""
        return None

    def noise(self) -> float | None:
        """The deviation of one run's noise. With None, that of the residuals is taken."""
        return None

    def believing(self, x: Array) -> "Surrogate | None":
        """A model that has also seen these running points, at the values that it predicts.

        With None, proposals are kept apart by their distance instead.
        """
        return None


class Score(ABC):
    """What a search maximizes."""

    @abstractmethod
    def __call__(self, x: Array) -> Array: ...

    def slopes(self, x: Array) -> tuple[Array, Array] | None:
        """Its values with their gradients, if it has them."""
        return None


class Aim(NamedTuple):
    """The `best` loss so far, the `running` positions, and which of a round's proposals this is.

    For noisy problems: the deviation of a run's `noise`, and the model's means and deviations at
    the feasible points `visited`.
    """

    best: float
    running: Array
    slot: int = 0
    slots: int = 1
    noise: float = 0.0
    visited: tuple[Array, Array] | None = None


class Infill(Plugin):
    """How much a point is worth running. Write `worth`."""

    @abstractmethod
    def worth(self, mean: Array, deviation: Array, aim: Aim) -> Array:
        """Elementwise; higher is better. The logarithm of the chance of feasibility is added."""

    def joint_score(self, model: Surrogate, aim: Aim, rng: np.random.Generator) -> Score | None:
        """In place of `worth`, for a criterion that allows for the running points by itself."""
        return None


class Searcher(_Part):
    """Finds where a score is highest. Write `search`."""

    @abstractmethod
    def search(self, score: Score, starts: Array, low: Array, high: Array) -> Array:
        """Positions between `low` and `high`, the best first. `starts` are some to begin from."""
