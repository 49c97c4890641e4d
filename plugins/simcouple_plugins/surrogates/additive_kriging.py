"""Kriging with a second, additive kernel, which is a sum over the parameters."""

import itertools
import math

import numpy as np

from simcouple.toolkit import Array
from simcouple_plugins.surrogates.kernels import KERNELS
from simcouple_plugins.surrogates.kriging_posterior import Kriging
from simcouple_plugins.surrogates.linear_algebra import cholesky, solve_for_mean
from simcouple_plugins.surrogates.marginal_likelihood import MarginalLikelihood
from simcouple_plugins.unit_cube import squared_distances

_ROUGH = KERNELS["matern32"]
_LENGTHS, _STRETCHES, _SHARES = (0.3, 1, 3), (1, 2.5), (0, 0.5, 0.9, 0.99, 0.999)
"""The grid that is searched: the additive kernel's length scale, a factor on the joint kernel's
length scales, and the additive kernel's share of the variance. Each combination costs one Cholesky
factorization.
"""
_MAX_RANGES, _MIN_NUGGET = 20, 1e-7
"""With more numeric parameters, their additive terms are left out to save time."""


class AdditiveKriging(Kriging):
    """Kriging that also learns each parameter's own effect, as far as these effects add up.

    What a trial shows about one parameter then holds everywhere, and a kink in one parameter does
    not make the whole function look rough. The mix of the two kernels is chosen by likelihood,
    after the length scales.
    """

    __key_name__ = "simcouple_plugins.AdditiveKriging"
    report_points = 0

    def start(self) -> None:
        super().start()
        ranges = len(self._cube.ranges)
        self._own_axes = range(ranges if ranges <= _MAX_RANGES else 0)

    def _tune(self, likelihood: MarginalLikelihood) -> None:
        super()._tune(likelihood)
        variance, nugget = np.exp(self.hyper[-2:])
        self._per_length = np.exp(-self.hyper[self._cube.owners])
        z, y = likelihood.z * self._per_length, likelihood.y
        joint = {s: self._kernel(squared_distances(z, z) / s**2)[0] for s in _STRETCHES}
        sums = {length: self._sum(z, z, length) for length in _LENGTHS}
        found = []
        for length, stretch, share, own in itertools.product(
            _LENGTHS, _STRETCHES, _SHARES, {max(nugget / variance, _MIN_NUGGET), _MIN_NUGGET}
        ):
            matrix = (1 - share) * joint[stretch] + share * sums[length]
            factor = cholesky(matrix + np.diag(own + likelihood.noise / variance), 1)
            trend, weights = solve_for_mean(factor, y)
            scale = max(float((y - trend) @ weights) / len(y), 1e-12)
            cost = len(y) / 2 * math.log(scale) + np.log(factor.diagonal()).sum()
            found.append((cost, length, stretch, share, scale, own * scale))
        _, self._length, self._stretch, self._share, *self._variances = min(found)

    def _sizes(self) -> tuple[float, float]:
        return self._variances[0], self._variances[1]

    def _prior_covariance(self, z: Array, other: Array) -> Array:
        joint = self._kernel(squared_distances(z, other) / self._stretch**2)[0]
        own = self._sum(z, other, self._length) if self._share else 0.0
        return np.asarray(self._variance * ((1 - self._share) * joint + self._share * own))

    def _along(self, z: Array, pulls: list[Array]) -> list[Array]:
        slope = self._kernel(squared_distances(z, self._z) / self._stretch**2)[1]
        slope *= (1 - self._share) / self._stretch**2
        sums = [(p * slope).sum(axis=1)[:, None] * z - (p * slope) @ self._z for p in pulls]
        for axis in self._own_axes if self._share else ():
            offsets = z[:, axis, None] - self._z[:, axis]
            unit = self._length * self._per_length[axis]
            own = _ROUGH((offsets / unit) ** 2)[1] * offsets * self._share / unit**2 / self._terms
            for total, pull in zip(sums, pulls, strict=True):
                total[:, axis] += (pull * own).sum(axis=1)
        return sums

    @property
    def _terms(self) -> int:
        return max(1, len(self._own_axes) + len(self._cube.choices))

    def _sum(self, z: Array, other: Array, length: float) -> Array:
        """Return the additive kernel: the mean of one correlation for each parameter.

        For a categorical parameter, the correlation is 1 if the choices are equal and 0 otherwise.
        """
        ranges = len(self._cube.ranges)
        total = (z[:, ranges:] > 0).astype(float) @ (other[:, ranges:] > 0).T
        for axis in self._own_axes:
            offsets = (z[:, axis, None] - other[:, axis]) / (length * self._per_length[axis])
            total += _ROUGH(offsets**2)[0]
        has_terms = self._own_axes or z.shape[1] > ranges
        return np.asarray(total / self._terms if has_terms else total + 1)
