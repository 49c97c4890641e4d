"""Interpolating outputs between stored designs."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from simcouple.interfaces.surrogate import Array
from simcouple.problem.parameters import Choice
from simcouple.problem.space import Params, Space

if TYPE_CHECKING:
    from scipy.interpolate import RBFInterpolator

_FIT_ALL_UP_TO = 1500
_MOST_CORNERS = 4096
_ONE_HOT = math.sqrt(0.5)
"""So that another choice is as far away as the other end of a range."""


class Interpolator:
    """Interpolates `values`, of shape (designs, columns), between distinct designs.

    The designs may lie out of bounds. Distances are Euclidean, with each range scaled to a length
    of 1.
    """

    def __init__(self, space: Space, points: Sequence[Params], values: Array) -> None:
        self._choices = {n: p for n, p in space.free.items() if type(p) is Choice}
        self._ranges = {n: p for n, p in space.free.items() if n not in self._choices}
        self._values = values
        self._positions = np.array([self._position(point) for point in points])
        self._tree = KDTree(self._positions, balanced_tree=False)

    def nearest(self, params: Params) -> tuple[int, float]:
        """Return the index of the closest design, and the distance to it."""
        distance, index = self._tree.query(self._position(params))
        return int(index), float(distance)

    def interpolate(self, params: Params) -> Array:
        """Interpolate multilinearly in a full grid cell, or else by radial basis functions."""
        position = self._position(params)
        in_cell = self._multilinear(position)
        return self._radial(np.array(position)) if in_cell is None else in_cell

    def _position(self, params: Params) -> list[float]:
        position = [parameter.to_unit(params[name]) for name, parameter in self._ranges.items()]
        for name, parameter in self._choices.items():
            position += (_ONE_HOT * (params[name] == choice) for choice in parameter.choices)
        return position or [0.0]

    @cached_property
    def _levels(self) -> list[list[float]]:
        """The grid's levels on each axis. They are the values that recur, unlike stray runs."""
        columns = self._positions.T[: len(self._ranges)]
        counted = (np.unique(column, return_counts=True) for column in columns)
        return [levels[n >= min(n.max(), 2 + n.max() // 4)].tolist() for levels, n in counted]

    @cached_property
    def _indices(self) -> dict[tuple[float, ...], int]:
        return {tuple(position): index for index, position in enumerate(self._positions.tolist())}

    def _multilinear(self, position: list[float]) -> Array | None:
        sides = [_sides(levels, at) for levels, at in zip(self._levels, position, strict=False)]
        if math.prod(map(len, sides)) > _MOST_CORNERS:
            return None
        choices, rows, weights = position[len(sides) :], [], []
        for corner in itertools.product(*sides):
            if (row := self._indices.get((*(level for level, _ in corner), *choices))) is None:
                return None
            rows.append(row)
            weights.append(math.prod(weight for _, weight in corner))
        return np.asarray(np.array(weights) @ self._values[rows])

    def _radial(self, position: Array) -> Array:
        """Interpolate by radial basis functions, clipped since an overshoot is a false optimum."""
        count = min(len(self._values), 20 + 10 * (len(self._ranges) + len(self._choices)), 300)
        around = np.atleast_1d(self._tree.query(position, count)[1])
        fit = self._fit_of_all or self._fit(around)
        values = self._values[around]
        return np.asarray(fit(position[None])[0].clip(values.min(axis=0), values.max(axis=0)))

    @cached_property
    def _fit_of_all(self) -> "RBFInterpolator[np.float64] | None":
        size = len(self._values)
        return self._fit(np.arange(size)) if size <= _FIT_ALL_UP_TO else None

    def _fit(self, rows: NDArray[np.intp]) -> "RBFInterpolator[np.float64]":
        from scipy.interpolate import RBFInterpolator

        positions, values = self._positions[rows], self._values[rows]
        # A thin plate is smoother, but needs points that span every axis. The slight smoothing
        # keeps points that all but coincide, as at the end of a search, from making it singular.
        if np.linalg.matrix_rank(positions - positions[0], tol=1e-9) == positions.shape[1]:
            return RBFInterpolator(positions, values, smoothing=1e-10)
        return RBFInterpolator(positions, values, smoothing=1e-10, kernel="linear")


def _sides(levels: list[float], at: float) -> list[tuple[float, float]]:
    """Return the levels on both sides of a coordinate, with their weights.

    Beyond the outermost level, that level holds.
    """
    index = bisect_left(levels, at)
    if index in (0, len(levels)) or levels[index] == at:
        return [(levels[min(index, len(levels) - 1)], 1.0)]
    low, high = levels[index - 1 : index + 1]
    share = (at - low) / (high - low)
    return [(low, 1 - share), (high, share)]
