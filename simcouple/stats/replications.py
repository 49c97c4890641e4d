"""The mean of a design's replications, each of which may state its standard error."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

_ALIKE = 2.0
"""Errors within this factor of their median are treated as equal."""


class Average(NamedTuple):
    """A mean with two standard errors: from the values' `scatter`, and as `stated` with them."""

    mean: float
    scatter: float | None
    stated: float | None

    @property
    def error(self) -> float | None:
        """The larger of the two standard errors, or None if neither is known."""
        return max((e for e in (self.scatter, self.stated) if e is not None), default=None)


class Replications(NamedTuple):
    """One output's `values` in a design's replications, and the standard `errors` they state."""

    values: Sequence[float]
    errors: Sequence[float | None]


def stated_variances(errors: Sequence[float | None]) -> list[float] | None:
    """Return a variance for each replication, or None if none has stated an error.

    A stated error is itself an estimate, and is often correlated with the value: a queue that
    happens to be short also varies little. Weighting by such small differences would bias the mean,
    so similar errors are replaced by a common one.
    """
    if not (stated := [min(max(error, 1e-150), 1e150) for error in errors if error]):
        return None
    usual = statistics.median_low(stated)
    alike = [error for error in stated if usual / _ALIKE <= error <= usual * _ALIKE]
    common = statistics.fmean(error * error for error in alike)
    known = (min(max(error or usual, 1e-150), 1e150) for error in errors)
    return [common if usual / _ALIKE <= e <= usual * _ALIKE else e * e for e in known]


def replication_weights(values: Sequence[float], errors: Sequence[float | None]) -> list[float]:
    """Return the weight of each replication in its design's mean.

    The weight is the stated precision, but the weights become more equal if the values scatter by
    more than they state. This is the random-effects model of DerSimonian and Laird (1986).
    """
    if (variances := stated_variances(errors)) is None:
        return [1.0] * len(values)
    weights = [1 / variance for variance in variances]
    total = sum(weights)
    room = sum(weight * (1 - weight / total) for weight in weights)
    unstated = max(0.0, _squares(values, weights) - (len(values) - 1)) / room if room else 0.0
    return [1 / (v + unstated) for v in variances] if math.isfinite(unstated) else weights


def average(values: Sequence[float], errors: Sequence[float | None]) -> Average:
    """Return the weighted mean of a design's replications, with its standard errors."""
    count, variances = len(values), stated_variances(errors)
    if count == 1:
        return Average(values[0], None, errors[0])
    if variances is None:
        mean = statistics.fmean(values) if len(set(values)) > 1 else values[0]
        deviation = math.hypot(*(value - mean for value in values)) / math.sqrt(count - 1)
        return Average(mean, deviation / math.sqrt(count), None)
    weights = replication_weights(values, errors)
    scatter = math.sqrt(_squares(values, weights) / (count - 1) / sum(weights))
    stated = sum(1 / variance for variance in variances) ** -0.5
    return Average(statistics.fmean(values, weights), scatter, stated)


def _squares(values: Sequence[float], weights: Sequence[float]) -> float:
    """Return the weighted sum of squared deviations from the weighted mean."""
    mean = statistics.fmean(values, weights)
    return sum(w * (v - mean) * (v - mean) for v, w in zip(values, weights, strict=True))
