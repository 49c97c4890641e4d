"""The 95% interval of a confirmed winner's mean."""

import math
from collections.abc import Collection, Iterable

import numpy as np
from scipy.special import betaincinv, chdtrc, ndtri, stdtrit

from simcouple.stats.replications import Replications, average

_UPPER = 0.975
_DOUBT = 0.2
"""Stated errors are believed unless the runs' scatter would be rarer than this."""


def confidence_interval(
    fresh: Replications, whole: Replications, designs: Collection[Replications]
) -> tuple[float, float] | None:
    """The 95% interval around the mean of a winner's `fresh` runs, or None if it has no error.

    Being chosen flatters the mean of the `whole` of the winner's runs, but hardly their scatter.
    The runs of all `designs` show the shape of the noise.
    """
    mean, scatter, stated = average(*fresh)
    count = len(fresh.values)
    if stated and (
        scatter is None or chdtrc(count - 1, (count - 1) * (scatter / stated) ** 2) > _DOUBT
    ):
        reach = float(ndtri(_UPPER)) * max(stated, scatter or 0)
        return mean - reach, mean + reach
    if scatter is None:
        return None
    seen = np.unique([value for design in designs for value in design.values])
    if len(seen) == 2 and not stated:
        return _binomial(mean, count, *seen.tolist())
    if not scatter and any(average(*design).scatter for design in designs if design.values):
        scatter = float(np.diff(seen).min()) / count  # A few equal counts do not rule out others.
    if not stated:  # A few runs often miss a long tail, and then also scatter too little.
        error = average(*whole).scatter or 0.0
        scatter = max(scatter, error * math.sqrt(len(whole.values) / count))
    t = float(stdtrit(count - 1, _UPPER))
    skew = _skewness(designs) / math.sqrt(count)
    below, above = _hall(t, skew), -_hall(-t, skew)
    return mean - scatter * max(t, below), mean + scatter * max(t, above)


def _binomial(mean: float, count: int, low: float, high: float) -> tuple[float, float]:
    """For an output that takes two values, by Clopper and Pearson."""
    hits = round(count * (mean - low) / (high - low))
    least = float(betaincinv(hits, count - hits + 1, 1 - _UPPER)) if hits else 0.0
    most = float(betaincinv(hits + 1, count - hits, _UPPER)) if hits < count else 1.0
    return low + least * (high - low), low + most * (high - low)


def _skewness(designs: Iterable[Replications]) -> float:
    """Of one run, shrunk towards 0 by as much as chance alone could show."""
    second = third = freedom = 0.0
    for values in (np.array(design.values) for design in designs if len(design.values) > 2):
        offsets, n = values - values.mean(), len(values)
        second += np.sum(offsets**2)
        third += np.sum(offsets**3) * n / (n - 2)
        freedom += n - 1
    if not second:
        return 0.0
    skewness = third / freedom / (second / freedom) ** 1.5
    return float(np.nan_to_num(skewness**3 / (skewness**2 + 6 / freedom)))


def _hall(quantile: float, skew: float) -> float:
    """The quantile of a skewed mean's t statistic, by Hall, On the Removal of Skewness by
    Transformation. Its cube root turns steeply for very few runs, so it is held to twice the plain.
    """
    if abs(skew) < 1e-6:
        return quantile
    moved = 3 / skew * (math.cbrt(1 + skew * (quantile - skew / 6)) - 1)
    return math.copysign(min(abs(moved), 2 * abs(quantile)), quantile)
