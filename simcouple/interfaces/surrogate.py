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
    """The base of plugins that work in the unit cube: surrogates and acquisition optimizers."""

    space: Space
    rng: np.random.Generator

    def attach(self, space: Space, rng: np.random.Generator) -> Self:
        """Return a copy for one study. It makes its state in `start`, and draws from `rng`."""
        attached = copy.copy(self)
        attached.space, attached.rng = space, rng
        attached.start()
        return attached

    def start(self) -> None:
        """Set up for `self.space`."""


class Surrogate(CubePlugin):
    """A regression model that predicts a loss and its uncertainty. Write `fit` and `predict`."""

    report_points: int = 0
    """For a built-in surrogate that the report may use, the most points to fit it to."""

    @abstractmethod
    def fit(self, x: Array, y: Array, noise: Array | None = None) -> None:
        """Fit the data, anew whenever results arrive. `noise` has the variances that are known."""

    @abstractmethod
    def predict(self, x: Array) -> tuple[Array, Array]:
        """Return the posterior mean and standard deviation, without the noise of a run."""

    def gradients(self, x: Array) -> tuple[Array, Array, Array, Array] | None:
        """Return what `predict` does, followed by the gradients of both, or None if unknown."""
        return None

    def covariance(self, x: Array, other: Array) -> Array | None:
        """Return the posterior covariance, of shape (len(x), len(other)), or None if unknown."""
        return None

    def noise(self) -> float | None:
        """Return the standard deviation of one run's noise. With None, the residuals give it."""
        return None

    def believing(self, x: Array) -> "Surrogate | None":
        """Return a surrogate that has also seen these pending points, at its own predictions.

        This is the Kriging believer (Ginsbourger, Le Riche and Carraro, 2010). With None, proposals
        are kept apart by their distance instead.
        """
        return None
