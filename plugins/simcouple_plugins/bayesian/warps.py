"""Output warping: monotone transformations that make a loss easier for a surrogate to fit."""

from typing import NamedTuple

import numpy as np

from simcouple.toolkit import Array

_KNEES = (0.7, 0.3, 0.08)
"""The quantiles of the losses above which a warp turns logarithmic."""


class Warped(NamedTuple):
    """Standardized warped values, and the derivative of the warp at each."""

    values: Array
    slopes: Array


def standardized(y: Array) -> Warped:
    """Scale `y` to unit variance, with its minimum at 0 to keep the best values' precision."""
    span = np.ptp(y) or 1.0
    shares = (y - y.min()) / span
    deviation = shares.std() or 1.0
    return Warped(shares / deviation, np.full(len(y), 1 / span / deviation))


def warps(y: Array) -> list[Warped]:
    """Return the candidate warps of `y`.

    They are the identity, three ever stronger logarithms for functions with steep walls, and a
    square for a pointed minimum.
    """
    gaps = (y - y.min()) / (span := np.ptp(y) or 1.0)
    positive = gaps[gaps > 0] if gaps.any() else np.ones(1)
    knees = np.quantile(positive, _KNEES)
    changes = [(gaps, np.ones(len(y)))]
    changes += ((np.log(gaps + knee), 1 / (gaps + knee)) for knee in knees)
    changes.append(((gaps + knees[1]) ** 2, 2 * (gaps + knees[1])))
    found = [(standardized(values), slopes) for values, slopes in changes]
    return [Warped(warped.values, warped.slopes * slopes / span) for warped, slopes in found]
