"""The 95% confidence interval for the mean of a confirmed winner."""

import math
from collections.abc import Collection, Iterable

import numpy as np
from scipy.special import betaincinv, chdtrc, ndtri, stdtrit

from simcouple.stats.replications import Replications, average

_UPPER = 0.975
_DOUBT = 0.2
"""The significance level at which the runs' scatter overrules the errors that they state."""


def confidence_interval(
    fresh: Replications, whole: Replications, designs: Collection[Replications]
) -> tuple[float, float] | None:
    """Return the 95% interval for the mean of the `fresh` trials, or None if its error is unknown.

    `whole` holds all of the winner's trials. Selection biases their mean but hardly their scatter,
    so they help to estimate the variance. The trials of all `designs` show the shape of the noise.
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
    """Return the interval of Clopper and Pearson (1934), for an output that takes two values."""
    hits = round(count * (mean - low) / (high - low))
    least = float(betaincinv(hits, count - hits + 1, 1 - _UPPER)) if hits else 0.0
    most = float(betaincinv(hits + 1, count - hits, _UPPER)) if hits < count else 1.0
    return low + least * (high - low), low + most * (high - low)


def _skewness(designs: Iterable[Replications]) -> float:
    """Return the pooled skewness of one trial, shrunk towards 0 by its sampling error."""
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
    """Return a quantile of the t statistic, corrected for skewness as in Hall (1992).

    The correction's cube root is steep for very few trials, so the result is limited to twice the
    uncorrected quantile.
    """
    if abs(skew) < 1e-6:
        return quantile
    moved = 3 / skew * (math.cbrt(1 + skew * (quantile - skew / 6)) - 1)
    return math.copysign(min(abs(moved), 2 * abs(quantile)), quantile)
