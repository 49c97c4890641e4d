"""An ellipsoidal trust region around one design."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from simcouple.toolkit import Array
from simcouple_plugins.bayesian.training_data import TrainingData
from simcouple_plugins.unit_cube import UnitCube

_MAX_NEARBY = 150
"""The most points that a local surrogate is fitted to, which trades accuracy for time."""


class TrustRegion:
    """An ellipsoidal trust region around one design. Only the axes in `ranges` vary in it.

    Its axes follow the best nearby points, like the covariance of CMA-ES (Hansen and Ostermeier,
    2001), so it stretches along a descent and shrinks around a minimum. In its local coordinates,
    those points lie within about 1 of the centre.

    `ranges` are the axes that have an order and are active at the centre; there must be one.
    `matrix` maps local coordinates to offsets along them. `nearby` holds the closest trials that
    share the centre's choices and its active parameters, in local coordinates.
    """

    def __init__(self, data: TrainingData, centre: int, cube: UnitCube) -> None:
        self.centre = data.x[centre]
        self.loss = float(data.y[centre])
        self._cube = cube
        self._is_active = cube.active(self.centre[None])[0]
        self.ranges = np.flatnonzero(self._is_active & ~cube.is_choice)
        self.solved_slopes = cube.solved_slopes[:, self.ranges]
        alike = data[self.shares_choices(data.x)]
        variances, self._axes = np.linalg.eigh(self._shape(alike))
        dimension = len(variances)
        self._lengths = np.sqrt(dimension * np.maximum(variances, max(1e-8 * variances[-1], 1e-26)))
        self.matrix: Array = self._axes * self._lengths
        self.width = float(self._lengths[-1])
        own = self.to_local(alike.x)
        terms = (dimension + 1) * (dimension + 2) // 2  # Those of a full quadratic.
        size = min(_MAX_NEARBY, max(8 * dimension + 10, terms * 3 // 2))
        rows = np.argsort(np.square(own).sum(axis=1), kind="stable")[:size]
        self.nearby = replace(alike, x=own)[rows]

    def shares_choices(self, x: Array) -> NDArray[np.bool_]:
        choices = self._cube.choices
        is_alike = (np.abs(x[:, choices] - self.centre[choices]) < 1e-9).all(axis=1)
        return np.asarray(is_alike & (self._cube.active(x) == self._is_active).all(axis=1))

    def faces(self) -> tuple[Array, Array]:
        """Return the linear conditions as `rows @ offset <= room`, for offsets along `ranges`."""
        if (polytope := self._cube.polytope) is None:
            return np.empty((0, len(self.ranges))), np.empty(0)
        rows, room = (
            polytope.matrix[:, self.ranges],
            polytope.bounds - polytope.matrix @ self.centre,
        )
        return rows[rows.any(axis=1)], room[rows.any(axis=1)]

    def to_local(self, x: Array) -> Array:
        """Map points of the unit cube to the region's coordinates."""
        return np.asarray((x - self.centre)[:, self.ranges] @ self._axes / self._lengths)

    def to_global(self, own: Array) -> Array:
        """Map points in the region's coordinates to the unit cube."""
        x = np.tile(self.centre, (len(own), 1))
        x[:, self.ranges] += own @ self.matrix.T
        return x

    def _shape(self, alike: TrainingData) -> Array:
        """Return the covariance of the best nearby points about the centre, weighted by rank."""
        ranges, levels = self.ranges.tolist(), self._cube.levels
        offsets = (alike.x - self.centre)[:, ranges]
        close = np.argsort(np.square(offsets).sum(axis=1), kind="stable")[: 9 * len(ranges) + 6]
        leaders = offsets[close[alike[close].ranked()[: 3 * len(ranges) + 3]]]
        weights = np.log((len(leaders) + 0.5) / np.arange(1, len(leaders) + 1))
        shape = (leaders.T * weights) @ leaders / weights.sum()
        steps = np.array([np.diff(levels[axis]).min() if axis in levels else 0 for axis in ranges])
        return np.asarray(shape + np.diag(0.01 * shape.diagonal() + steps**2 / 4))
