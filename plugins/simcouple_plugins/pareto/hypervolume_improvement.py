"""The exact expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks, 2006)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

import simcouple as sc
from simcouple.toolkit import Array

_TINY = 1e-300


def undominated_boxes(front: Array, reference: Array) -> tuple[Array, Array]:
    """Return the corners of boxes that tile the undominated region below `reference`."""
    low, high = np.full((1, len(reference)), -np.inf), reference[None].astype(float)
    for point in front[np.argsort(front[:, 0])]:
        is_hit = (point < high).all(axis=1)
        pieces, rest, top = [(low[~is_hit], high[~is_hit])], low[is_hit], high[is_hit]
        for axis, value in enumerate(point):
            sticks_out, cut = rest[:, axis] < value, top.copy()
            cut[:, axis] = value
            pieces.append((rest[sticks_out], cut[sticks_out]))
            rest[:, axis] = np.maximum(rest[:, axis], value)
        low, high = (np.vstack(corners) for corners in zip(*pieces, strict=True))
    return low, high


class ExpectedHypervolumeImprovement(sc.Score):
    """The logarithm of the expected hypervolume improvement, for independent surrogates.

    Each undominated box contributes the product, over the objectives, of the expected length of its
    side that the new point dominates.
    """

    def __init__(
        self, surrogates: Sequence[sc.Surrogate], front: Array, reference: Array, exploration: float
    ) -> None:
        """Prepare the boxes. The predicted deviations are multiplied by `exploration`."""
        self._surrogates, self._exploration = surrogates, exploration
        low, high = undominated_boxes(front, reference)
        # Many boxes share their edges, so each is worked out once.
        sides = np.vstack([low.clip(-1e6), high]).T
        self._edges = [np.unique(side, return_inverse=True) for side in sides]

    def __call__(self, x: Array) -> Array:
        predictions = (surrogate.predict(x) for surrogate in self._surrogates)
        sides = [self._sides(axis, *own)[0] for axis, own in enumerate(predictions)]
        return np.asarray(np.log(np.prod(sides, axis=0).sum(axis=1) + _TINY))

    def slopes(self, x: Array) -> tuple[Array, Array] | None:
        found = [known for surrogate in self._surrogates if (known := surrogate.gradients(x))]
        if len(found) < len(self._surrogates):
            return None
        parts = [self._sides(axis, *known[:2], slopes=True) for axis, known in enumerate(found)]
        lengths = np.array([part[0] for part in parts])
        total, gradient = lengths.prod(axis=0).sum(axis=1) + _TINY, np.zeros(x.shape)
        for axis, (_, by_mean, by_deviation) in enumerate(parts):
            others = np.delete(lengths, axis, axis=0).prod(axis=0)
            gradient += (others * by_mean).sum(axis=1)[:, None] * found[axis][2]
            gradient += (others * by_deviation).sum(axis=1)[:, None] * found[axis][3]
        return np.log(total), gradient / total[:, None]

    def _sides(self, axis: int, mean: Array, deviation: Array, slopes: bool = False) -> list[Array]:
        """Return the expected dominated lengths along one objective, of shape (points, boxes).

        With `slopes`, their derivatives by the mean and by the deviation follow.
        """
        edges, places = self._edges[axis]
        deviation = self._exploration * deviation
        z = (edges - mean[:, None]) / deviation[:, None]
        below, density = ndtr(z), np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        terms = [deviation[:, None] * (z * below + density), -below, self._exploration * density]
        low, high = np.split(places, 2)
        sides = [term[:, high] - term[:, low] for term in terms[: 3 if slopes else 1]]
        return [sides[0].clip(0), *sides[1:]]
