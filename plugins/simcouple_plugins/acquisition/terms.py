"""The terms of the score that a search maximizes: an acquisition function and penalties."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.unit_cube import UnitCube

_STEPS = 1e-5 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]
"""Relative changes of the mean (first row) and the deviation, for central differences."""


class SurrogateScore(sc.Score):
    """A score that applies `worth` to a surrogate's predicted mean and standard deviation."""

    def __init__(self, surrogate: sc.Surrogate, worth: Callable[[Array, Array], Array]) -> None:
        self._surrogate = surrogate
        self._worth = worth

    def __call__(self, x: Array) -> Array:
        return self._worth(*self._surrogate.predict(x))

    def slopes(self, x: Array) -> tuple[Array, Array] | None:
        """Return the values and their gradients, or None if the surrogate has no gradients.

        `worth` is differentiated numerically, so that no criterion has to supply a derivative.
        """
        if (found := self._surrogate.gradients(x)) is None:
            return None
        mean, deviation, of_mean, of_deviation = found
        values = self._worth(mean + _STEPS[0] * deviation, deviation * (1 + _STEPS[1]))
        by = (values[1::2] - values[2::2]) / (2e-5 * deviation)
        return values[0], by[0][:, None] * of_mean + by[1][:, None] * of_deviation


class ScoreSum(sc.Score):
    """The sum of several scores. It has a gradient only if each of them has one."""

    def __init__(self, parts: Sequence[sc.Score]) -> None:
        self._parts = parts

    def __call__(self, x: Array) -> Array:
        return np.asarray(sum(part(x) for part in self._parts))

    def slopes(self, x: Array) -> tuple[Array, Array] | None:
        values, gradients = np.zeros(len(x)), np.zeros(x.shape)
        for part in self._parts:
            if (found := part.slopes(x)) is None:
                return None
            values, gradients = values + found[0], gradients + found[1]
        return values, gradients


class DistancePenalty(sc.Score):
    """A penalty near the running points, for a surrogate that cannot be conditioned on them."""

    def __init__(self, cube: UnitCube, running: Array) -> None:
        self._cube = cube
        self._running = running

    def __call__(self, x: Array) -> Array:
        nearest = self._cube.squared_distances(x, self._running).min(axis=1)
        return np.asarray(np.log(np.minimum(nearest / (0.1**2 * self._cube.dimension), 1) + 1e-12))


class RulePenalty(sc.Score):
    """An infinite penalty where a constraint on the parameters is broken. Its gradient is zero."""

    def __init__(self, allows: Callable[[Array], ArrayLike]) -> None:
        self._allows = allows

    def __call__(self, x: Array) -> Array:
        return np.where(self._allows(x), 0.0, -np.inf)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        return np.zeros(len(x)), np.zeros(x.shape)


class ActiveScore(sc.Score):
    """A score that ignores inactive parameters: it sees each at its default, as a trial has it."""

    def __init__(self, score: sc.Score, cube: UnitCube) -> None:
        self._score = score
        self._cube = cube

    def __call__(self, x: Array) -> Array:
        return self._score(self._cube.with_defaults(x))

    def slopes(self, x: Array) -> tuple[Array, Array] | None:
        found = self._score.slopes(self._cube.with_defaults(x))
        return None if found is None else (found[0], found[1] * self._cube.active(x))


class BoundsPenalty(sc.Score):
    """A steep quadratic penalty where `origin + matrix @ x` leaves the range from `low` to `high`.

    It enforces the space's bounds in a trust region's coordinates, in which they are not a box,
    and the faces of a polytope.
    """

    def __init__(
        self, origin: Array, matrix: Array, low: float = 0, high: float | Array = 1
    ) -> None:
        self._range = low, high
        self._origin = origin
        self._matrix = matrix
        self._stiffness = 1e3 / np.square(matrix).sum(axis=1)

    def __call__(self, x: Array) -> Array:
        return self.slopes(x)[0]

    def slopes(self, x: Array) -> tuple[Array, Array]:
        position = self._origin + x @ self._matrix.T
        beyond = position - position.clip(*self._range)
        return -(beyond**2) @ self._stiffness, -2 * (beyond * self._stiffness) @ self._matrix
