"""The spline surface of one output over one parameter and simulation time."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline, make_interp_spline, make_splrep

from simcouple.toolkit import Array


@dataclass(frozen=True)
class Surface:
    """A cubic B-spline surface through the clusters' centres, or near them if `is_smoothed`.

    `knots` are the sampled positions, from 0 to 1. `centres`, `variances` and `sizes` describe the
    largest clusters, and have the shape (knots, times). An output that is not a series has one
    time. Nothing is interpolated between choices, which have no order.
    """

    knots: Array
    times: Array
    centres: Array
    variances: Array
    sizes: Array
    is_ordered: bool = True
    is_smoothed: bool = True

    def value(self, positions: Array, times: Array, by: tuple[int, int] = (0, 0)) -> Array:
        """Return values of shape (positions, times). `by` gives a derivative's order in each."""
        if self.is_ordered:
            rows = self._spline(positions.clip(self.knots[0], self.knots[-1]), by[0])
        else:
            rows = self._controls[self._nearest(positions)] * (not by[0])
        inside = times.clip(self.times[0], self.times[-1])
        return np.asarray(_through(self.times, rows.T)(inside, by[1]).T)

    def variance(self, positions: Array, times: Array) -> Array:
        """Return the variance within the clusters, interpolated linearly between them."""
        rows = np.array([np.interp(times, self.times, row) for row in self.variances])
        return np.array([np.interp(positions, self.knots, column) for column in rows.T]).T

    def certainty(self, positions: Array) -> Array:
        """Return 1 minus the distance to the nearest sample, or 0 for a choice that was not run."""
        distances = np.abs(positions - self.knots[self._nearest(positions)])
        return np.asarray(1 - distances if self.is_ordered else distances < 1e-9, dtype=float)

    @property
    def within_variance(self) -> float:
        """The mean variance within the clusters, at the last time."""
        return float(np.average(self.variances[:, -1], weights=self.sizes[:, -1]))

    @property
    def combined_variance(self) -> float:
        """The variance of the paper's Eq. 7, which also counts the spread between the centres."""
        centres, sizes = self.centres[:, -1], self.sizes[:, -1]
        between = np.average((centres - np.average(centres, weights=sizes)) ** 2, weights=sizes)
        return self.within_variance + float(between)

    @property
    def errors(self) -> Array:
        """The standard errors of the centres, from the variance pooled over all clusters."""
        return np.asarray(np.sqrt(self.variances.mean(axis=0) / self.sizes))

    @cached_property
    def _spline(self) -> BSpline:
        return _through(self.knots, self._controls)

    @cached_property
    def _controls(self) -> Array:
        """The values to interpolate. Noisy centres are smoothed, or the spline would overshoot."""
        if not (self.is_smoothed and self.is_ordered and len(self.knots) > 4):
            return self.centres
        columns = zip(self.centres.T, self.errors.T, strict=True)
        return np.column_stack([_smoothed(self.knots, *column) for column in columns])

    def _nearest(self, positions: Array) -> NDArray[np.intp]:
        return np.asarray(np.abs(positions[:, None] - self.knots).argmin(axis=1))


def _through(x: Array, y: Array) -> BSpline:
    """Return the interpolating spline of the highest degree, up to 3, that the points allow."""
    if len(x) == 1:
        return BSpline([x[0] - 1, x[0] + 1], y, 0)
    return make_interp_spline(x, y, k=min(3, len(x) - 1))


def _smoothed(knots: Array, centres: Array, errors: Array) -> Array:
    """Return the values at the knots of a spline that misses the centres by about their errors."""
    if not errors.min() > 1e-9 * np.ptp(centres):
        return centres
    with warnings.catch_warnings(action="ignore"):  # SciPy warns if `s` is not met exactly.
        spline = make_splrep(knots, centres, w=1 / errors, s=len(knots) + (2 * len(knots)) ** 0.5)
    return np.asarray(spline(knots))
