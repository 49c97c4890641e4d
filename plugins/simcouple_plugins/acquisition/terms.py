"""The parts that a search's score is the sum of."""

from collections.abc import Callable, Sequence

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.unit_cube import UnitCube

_STEPS = 1e-5 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]


class AcquisitionFunction(sc.Score):
    """A function of a model's mean and deviation."""

    def __init__(self, surrogate: sc.Surrogate, worth: Callable[[Array, Array], Array]) -> None:
        self._surrogate = surrogate
        self._worth = worth

    def __call__(self, x: Array) -> Array:
        return self._worth(*self._surrogate.predict(x))

    def slopes(self, x: Array) -> tuple[Array, Array] | None:
        """The function of two numbers is differenced, so that no criterion needs a derivative."""
        if (found := self._surrogate.gradients(x)) is None:
            return None
        mean, deviation, of_mean, of_deviation = found
        values = self._worth(mean + _STEPS[0] * deviation, deviation * (1 + _STEPS[1]))
        by = (values[1::2] - values[2::2]) / (2e-5 * deviation)
        return values[0], by[0][:, None] * of_mean + by[1][:, None] * of_deviation


class ScoreSum(sc.Score):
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
    """Falls towards the running points, for a model that cannot believe in them."""

    def __init__(self, cube: UnitCube, running: Array) -> None:
        self._cube = cube
        self._running = running

    def __call__(self, x: Array) -> Array:
        nearest = self._cube.squared_distances(x, self._running).min(axis=1)
        return np.asarray(np.log(np.minimum(nearest / (0.1**2 * self._cube.dimension), 1) + 1e-12))


class RulePenalty(sc.Score):
    """Rules out what breaks a condition on the parameters. An ascent does not see it."""

    def __init__(self, allows: Callable[[Array], bool]) -> None:
        self._allows = allows

    def __call__(self, x: Array) -> Array:
        return np.array([0.0 if self._allows(position) else -np.inf for position in x])

    def slopes(self, x: Array) -> tuple[Array, Array]:
        return np.zeros(len(x)), np.zeros(x.shape)


class BoundsPenalty(sc.Score):
    """Falls steeply where `origin + matrix @ x` leaves the unit cube, whose sides may lie askew."""

    def __init__(self, origin: Array, matrix: Array) -> None:
        self._origin = origin
        self._matrix = matrix
        self._stiffness = 1e3 / np.square(matrix).sum(axis=1)

    def __call__(self, x: Array) -> Array:
        return self.slopes(x)[0]

    def slopes(self, x: Array) -> tuple[Array, Array]:
        position = self._origin + x @ self._matrix.T
        beyond = position - position.clip(0, 1)
        return -(beyond**2) @ self._stiffness, -2 * (beyond * self._stiffness) @ self._matrix
