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


def average(values: Sequence[float], errors: Sequence[float | None]) -> Average:
    """Runs weigh by their precision, less so if they scatter by more than they state."""
    count, variances = len(values), stated_variances(errors)
    if count == 1:
        return Average(values[0], None, errors[0])
    if variances is None:
        mean = statistics.fmean(values) if len(set(values)) > 1 else values[0]
        deviation = math.hypot(*(value - mean for value in values)) / math.sqrt(count - 1)
        return Average(mean, deviation / math.sqrt(count), None)
    weights = [1 / variance for variance in variances]
    total = sum(weights)
    # The variance that the runs do not state, by DerSimonian and Laird's method of moments.
    room = sum(weight * (1 - weight / total) for weight in weights)
    unstated = max(0.0, _squares(values, weights) - (count - 1)) / room if room else 0.0
    if math.isfinite(unstated):
        weights = [1 / (variance + unstated) for variance in variances]
    scatter = math.sqrt(_squares(values, weights) / (count - 1) / sum(weights))
    return Average(statistics.fmean(values, weights), scatter, total**-0.5)


def _squares(values: Sequence[float], weights: Sequence[float]) -> float:
    mean = statistics.fmean(values, weights)
    return sum(w * (v - mean) * (v - mean) for v, w in zip(values, weights, strict=True))
