"""The mean of a point's runs, each of which may state its standard error."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

_ALIKE = 2.0
"""Errors within this factor of their median are taken to be one and the same."""


class Average(NamedTuple):
    """The mean's standard error by the runs' `scatter`, and by what they have `stated`."""

    mean: float
    scatter: float | None
    stated: float | None

    @property
    def error(self) -> float | None:
        return max((e for e in (self.scatter, self.stated) if e is not None), default=None)


class Replications(NamedTuple):
    """One output's `values` in the runs of a design, and the standard `errors` that they state."""

    values: Sequence[float]
    errors: Sequence[float | None]


def stated_variances(errors: Sequence[float | None]) -> list[float] | None:
    """A variance for each run, or None if none has stated an error.

    An error is an estimate too, and a queue that happens to be short also happens to vary little.
    Weighing by such small differences would bias the mean, so they are evened out.
    """
    if not (stated := [min(max(error, 1e-150), 1e150) for error in errors if error]):
        return None
    usual = statistics.median_low(stated)
    alike = [error for error in stated if usual / _ALIKE <= error <= usual * _ALIKE]
    common = statistics.fmean(error * error for error in alike)
    known = (min(max(error or usual, 1e-150), 1e150) for error in errors)
    return [common if usual / _ALIKE <= e <= usual * _ALIKE else e * e for e in known]


def replication_weights(values: Sequence[float], errors: Sequence[float | None]) -> list[float]:
    """The weight of each run in its design's mean. Everything that averages runs uses these.

    A run weighs by the precision that it states, but less so if the runs scatter by more than they
    state. That is the random-effects model of DerSimonian and Laird (1986).
    """
    if (variances := stated_variances(errors)) is None:
        return [1.0] * len(values)
    weights = [1 / variance for variance in variances]
    total = sum(weights)
    room = sum(weight * (1 - weight / total) for weight in weights)
    unstated = max(0.0, _squares(values, weights) - (len(values) - 1)) / room if room else 0.0
    return [1 / (v + unstated) for v in variances] if math.isfinite(unstated) else weights


def average(values: Sequence[float], errors: Sequence[float | None]) -> Average:
    """The weighted mean of a design's replications, with its standard error."""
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
    mean = statistics.fmean(values, weights)
    return sum(w * (v - mean) * (v - mean) for v, w in zip(values, weights, strict=True))
