"""Maximin Latin hypercube designs (McKay et al., 1979; Morris and Mitchell, 1995)."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from simcouple.toolkit import Array, Params
from simcouple_plugins.samplers.sequences import Sampler

_MAX_MAXIMIN_SIZE = 2000
"""Larger designs stay plain Latin hypercubes, since maximin needs all pairwise distances."""

_SWAPS = 2000
"""The number of swaps that are tried. More spread the points better, and take longer."""


class LatinHypercube(Sampler):
    """A maximin Latin hypercube: well-spread designs, one in each slice of every parameter."""

    __key_name__ = "simcouple_plugins.LatinHypercube"

    class Options(Sampler.Options):
        """The options of `lhs`."""

        size: int | None = Field(None, ge=1, le=1_000_000)
        """The number of designs in one hypercube. When it is used up, another follows. Default: the
        study's first budget.
        """

    options: Options

    def start(self) -> None:
        self._size = self.options.size or min(self.problem.evaluations, self.space.size or 100_000)
        super().start()

    def points(self) -> Iterator[Params]:
        return self.from_positions(self._positions() if self.space.dimension else ())

    def _positions(self) -> Iterator[list[float]]:
        size, swaps = min(self._size, 1_000_000), _SWAPS
        while True:
            yield from maximin_hypercube(size, self.space.dimension, self.rng, swaps).tolist()
            swaps = max(swaps // 2, size)  # Constraints can use up many small designs in a row.


def maximin_hypercube(
    size: int, dimension: int, rng: np.random.Generator, swaps: int = _SWAPS
) -> Array:
    """Return a Latin hypercube of shape (size, dimension) whose closest points lie far apart.

    A point of the closest pair swaps one coordinate with another point, which keeps the design
    Latin. The swap is kept if both then lie further from their neighbours than the pair did.
    """
    slices = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1).T
    points: Array = (slices + rng.random((size, dimension))) / size
    if dimension < 2 or not 2 < size <= _MAX_MAXIMIN_SIZE:
        return points

    def squared_distances(index: int) -> Array:
        row: Array = np.square(points - points[index]).sum(axis=1)
        row[index] = np.inf
        return row

    distances = np.array([squared_distances(index) for index in range(size)])
    nearest = distances.min(axis=1)
    for other, axis, side in rng.integers((size, dimension, 2), size=(min(swaps, 50 * size), 3)):
        closest = int(nearest.argmin())
        pair = [int(distances[closest].argmin()) if side else closest, other]
        points[pair, axis] = points[pair[::-1], axis]
        rows = np.array([squared_distances(index) for index in pair])
        if rows.min() > nearest[closest]:
            stale = (distances[pair] <= nearest).any(axis=0)
            stale[pair] = True
            distances[pair], distances[:, pair] = rows, rows.T
            nearest = np.minimum(nearest, rows.min(axis=0))
            nearest[stale] = distances[stale].min(axis=1)
        else:
            points[pair, axis] = points[pair[::-1], axis]
    return points
