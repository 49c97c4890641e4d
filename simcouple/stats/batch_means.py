"""Estimates from one long run, whose observations are biased at first and autocorrelated."""

import math
from typing import TYPE_CHECKING

import numpy as np

from simcouple.stats.estimate import Estimate
from simcouple.util.errors import SimulationError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

_MSER_GROUP = 5


def find_warm_up(values: "ArrayLike") -> int | None:
    """Return the number of initial observations to drop, or None if the run has not settled.

    This is MSER-5, the rule of White (1997) on means of five observations. The cut minimizes the
    squared standard error of what remains. It is sought in the first half of the run, and a cut
    near the end of that half means that the run is too short.
    """
    series = _checked(values, at_least=10 * _MSER_GROUP)
    groups = series[: len(series) // _MSER_GROUP * _MSER_GROUP].reshape(-1, _MSER_GROUP).mean(1)
    groups = groups - groups[-1]  # Keeps the sums below accurate, and a constant tail exactly 0.
    half = len(groups) // 2
    counts = np.arange(len(groups), 0, -1)
    sums, squares = (np.cumsum(terms[::-1])[::-1] for terms in (groups, groups**2))
    cut = int(np.argmin(((squares - sums**2 / counts) / counts**2)[: half + 1]))
    return None if cut > 0.9 * half else cut * _MSER_GROUP


def batch_means(values: "ArrayLike", batches: int = 32) -> Estimate:
    """Return the mean, with a standard error from the means of equal consecutive batches.

    The error is valid if the batches' means are nearly independent. Check that with
    `batch_correlation`.
    """
    series = _checked(values, at_least=max(batches, 2))
    means = _batched(series, batches)
    batch_size = len(series) // batches
    variance = float((means - means[0]).var(ddof=1)) * batch_size / len(series)
    return Estimate(float(series[0] + (series - series[0]).mean()), math.sqrt(variance))


def batch_correlation(values: "ArrayLike", batches: int = 32) -> float:
    """Return the lag-1 autocorrelation of the batches' means, or 0 if they are all equal."""
    means = _batched(_checked(values, at_least=max(batches, 2)), batches)
    if np.ptp(means) == 0:
        return 0.0
    deviations = means - means.mean()
    return float(deviations[:-1] @ deviations[1:] / (deviations @ deviations))


def _batched(series: "NDArray[np.float64]", batches: int) -> "NDArray[np.float64]":
    """Return the batches' means. Observations that do not fill a batch are dropped at the start."""
    if batches < 2:
        raise SimulationError(f"at least 2 batches are needed, not {batches}")
    return np.asarray(series[len(series) % batches :].reshape(batches, -1).mean(axis=1))


def _checked(values: "ArrayLike", at_least: int) -> "NDArray[np.float64]":
    series = np.asarray(values, dtype=np.float64)
    if series.ndim != 1 or len(series) < at_least or not np.isfinite(series).all():
        raise SimulationError(f"a sequence of at least {at_least} finite numbers is needed")
    return series
