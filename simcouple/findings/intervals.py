"""The 95% interval of a confirmed winner's mean."""

import math
from collections.abc import Collection, Iterable

import numpy as np
from scipy.special import betaincinv, chdtrc, ndtri, stdtrit

from simcouple.contracts.candidate import Candidate

_UPPER = 0.975
_DOUBT = 0.2
"""Stated errors are believed unless the runs' scatter would be rarer than this."""


def interval(
    name: str, fresh: Candidate, whole: Candidate, points: Collection[Candidate]
) -> tuple[float, float] | None:
    """Around the mean of the `fresh` runs. Being chosen flatters the mean of the `whole` of the
    winner's runs but hardly their scatter, and all `points` show the noise's shape.
    """
    mean, scatter, stated = fresh.average(name)
    count = sum(name in trial.outputs for trial in fresh.trials)
    if stated and (
        scatter is None or chdtrc(count - 1, (count - 1) * (scatter / stated) ** 2) > _DOUBT
    ):
        reach = float(ndtri(_UPPER)) * max(stated, scatter or 0)
        return mean - reach, mean + reach
    if scatter is None:
        return None
    seen = np.unique(
        [t.outputs[name] for point in points for t in point.trials if name in t.outputs]
    )
    if len(seen) == 2 and not stated:
        return _binomial(mean, count, *seen.tolist())
    if not scatter and any(point.average(name).scatter for point in points):
        scatter = float(np.diff(seen).min()) / count  # A few equal counts do not rule out others.
    if not stated:  # A few runs often miss a long tail, and then also scatter too little.
        error = whole.average(name).scatter or 0.0
        scatter = max(scatter, error * math.sqrt(whole.replications / count))
    t = float(stdtrit(count - 1, _UPPER))
    skew = _skewness(name, points) / math.sqrt(count)
    below, above = _hall(t, skew), -_hall(-t, skew)
    return mean - scatter * max(t, below), mean + scatter * max(t, above)


def _binomial(mean: float, count: int, low: float, high: float) -> tuple[float, float]:
    """For an output that takes two values, by Clopper and Pearson."""
    hits = round(count * (mean - low) / (high - low))
    least = float(betaincinv(hits, count - hits + 1, 1 - _UPPER)) if hits else 0.0
    most = float(betaincinv(hits + 1, count - hits, _UPPER)) if hits < count else 1.0
    return low + least * (high - low), low + most * (high - low)


def _skewness(name: str, points: Iterable[Candidate]) -> float:
    """Of one run, shrunk towards 0 by as much as chance alone could show."""
    second = third = freedom = 0.0
    for point in (point for point in points if point.replications > 2):
        values = np.array([t.outputs[name] for t in point.trials if name in t.outputs])
        if len(values) < 3:
            continue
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
