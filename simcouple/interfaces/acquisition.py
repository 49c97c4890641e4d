"""The interfaces of an acquisition function, or infill criterion, and of its maximization.

They work on points in the unit cube, of shape (points, dimension), and on losses to minimize.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from simcouple.interfaces.plugin import Plugin
from simcouple.interfaces.surrogate import Array, CubePlugin, Surrogate


class Score(ABC):
    """An acquisition function with its surrogate: what a `Searcher` maximizes."""

    @abstractmethod
    def __call__(self, x: Array) -> Array: ...

    def slopes(self, x: Array) -> tuple[Array, Array] | None:
        """Return the values and their gradients, or None if there are no gradients."""
        return None


class Aim(NamedTuple):
    """The state of the search that an acquisition function needs.

    `best` is the lowest loss so far, and `running` holds the positions of the pending trials. The
    proposal is number `slot` in a batch of `slots`. For noisy problems, `noise` is the standard
    deviation of one run, and `visited` holds the surrogate's means and standard deviations at the
    feasible points that were run.
    """

    best: float
    running: Array
    slot: int = 0
    slots: int = 1
    noise: float = 0.0
    visited: tuple[Array, Array] | None = None


class Infill(Plugin):
    """An acquisition function, or infill criterion, such as expected improvement. Write `worth`."""

    @abstractmethod
    def worth(self, mean: Array, deviation: Array, aim: Aim) -> Array:
        """Return the value of running each point, given its prediction. Higher is better.

        The optimizer adds the logarithm of the probability of feasibility to it.
        """

    def joint_score(self, model: Surrogate, aim: Aim, rng: np.random.Generator) -> Score | None:
        """Return a score to use in place of `worth`, if it allows for the pending points itself."""
        return None


class Searcher(CubePlugin):
    """An inner optimizer that maximizes an acquisition function. Write `search`."""

    @abstractmethod
    def search(self, score: Score, starts: Array, low: Array, high: Array) -> Array:
        """Return positions between `low` and `high`, the best first. It may begin at `starts`."""
