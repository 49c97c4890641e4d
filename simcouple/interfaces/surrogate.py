"""The interface of a surrogate model, which predicts the loss of designs that were not run.

It works on points in the unit cube, of shape (points, dimension), and on losses to minimize.
"""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np
from numpy.typing import NDArray

from simcouple.interfaces.plugin import Plugin
from simcouple.problem.space import Space

Array = NDArray[np.float64]


class CubePlugin(Plugin):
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


class Surrogate(CubePlugin):
    """Predicts a loss, and how sure that is. Write `fit` and `predict`."""

    report_points: int = 0
    """For a built-in surrogate that the report may use, the most points to fit it to."""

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
