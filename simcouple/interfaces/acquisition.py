"""The interfaces of an acquisition function, or infill criterion, and of its maximization.

They work on points in the unit cube, of shape (points, dimension), and on losses to minimize.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from simcouple.interfaces.plugin import Plugin
from simcouple.interfaces.surrogate import Array, CubePlugin, Surrogate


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


class Searcher(CubePlugin):
    """Finds where a score is highest. Write `search`."""

    @abstractmethod
    def search(self, score: Score, starts: Array, low: Array, high: Array) -> Array:
        """Positions between `low` and `high`, the best first. `starts` are some to begin from."""
