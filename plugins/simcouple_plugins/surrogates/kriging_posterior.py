"""The posterior of a Gaussian process with a constant trend, which is ordinary Kriging."""

import copy
import math
from typing import Literal, Self

import numpy as np
from scipy.linalg import lapack

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.surrogates.kernels import KERNELS
from simcouple_plugins.surrogates.linear_algebra import JITTER, cholesky, solve_for_mean
from simcouple_plugins.surrogates.marginal_likelihood import HyperPrior, MarginalLikelihood
from simcouple_plugins.unit_cube import UnitCube, squared_distances

_COLD_STEPS, _WARM_STEPS = 40, 20
"""The likelihood evaluations of a fit from the prior, and of one from the last solution."""
_RETUNE_AFTER = 0.08
"""The share of new points after which the hyperparameters are fitted again. A smaller share is more
accurate and slower.
"""


class Kriging(sc.Surrogate):
    """A Gaussian process with a length scale for each parameter, categorical ones included.

    The hyperparameters are fitted now and then, starting from their last values. In between, new
    points only extend the Cholesky factor. See Rasmussen and Williams (2006).
    """

    __key_name__ = "simcouple_plugins.Kriging"
    report_points = 240

    class Options(sc.Surrogate.Options):
        """The options of `kriging`."""

        kernel: Literal["matern52", "matern32", "gaussian"] = "matern52"
        """`matern32` suits a rough function, and `gaussian` a very smooth one."""
        nugget: bool = True
        """Estimate a noise variance, which also absorbs ripples. Otherwise it interpolates."""

    options: Options

    def start(self) -> None:
        self._cube = cube = UnitCube(self.space)
        self._kernel = KERNELS[self.options.kernel]
        usual = math.log(0.35 * math.sqrt(max(1, cube.dimension)))
        spread = np.where(cube.is_choice, 0.9, 0.5) / max(1, len(cube.choices) / 8) ** 0.5
        self._prior = HyperPrior(usual, spread, self.options.nugget)
        self.hyper = self._prior.start
        """The logarithms of the length scales, and of the standardized variance and nugget."""
        self._x = np.empty((0, cube.dimension))
        self._tuned_on: set[bytes] = set()
        self._cold_at = 0

    def fit(self, x: Array, y: Array, noise: Array | None = None) -> None:
        size = float(np.abs(y).max()) or 1.0  # Squares of the values themselves might overflow.
        self._offset, self._scale = size * (y / size).mean(), size * ((y / size).std() or 1.0)
        standard = (y - self._offset) / self._scale
        own_noise = np.zeros(len(y)) if noise is None else noise / self._scale / self._scale
        self._known_noise = float(np.median(own_noise))
        points, known = {point.tobytes() for point in x}, len(self._x)
        if len(points - self._tuned_on) > _RETUNE_AFTER * len(x):
            z, owners = self._cube.embed(x), self._cube.owners
            self._tune(MarginalLikelihood(z, owners, standard, own_noise, self._kernel))
            self._tuned_on, known = points, 0
        if known and noise is None and np.array_equal(x[:known], self._x):
            self._append(x[known:])
        else:
            self._factorize(x, own_noise)
        self._trend, self._weights = solve_for_mean(self._factor, standard)

    def predict(self, x: Array) -> tuple[Array, Array]:
        cross = self._prior_covariance(self.scaled(x), self._z)
        return self._mean(cross), self._deviation(self._whiten(cross))

    def gradients(self, x: Array) -> tuple[Array, Array, Array, Array]:
        z = self.scaled(x)
        cross = self._prior_covariance(z, self._z)
        white = self._whiten(cross)
        deviation = self._deviation(white)
        solved = lapack.dtrtrs(self._factor, white, lower=True, trans=1)[0].T
        ranges = self._cube.ranges
        per_length = 2 * self._variance * self._scale * np.exp(-self.hyper[ranges])
        found = []
        for along in self._along(z, [self._weights, solved * (-self._scale / deviation[:, None])]):
            gradient = np.zeros(x.shape)
            gradient[:, ranges] = along[:, : len(ranges)] * per_length
            found.append(gradient)
        return self._mean(cross), deviation, found[0], found[1]

    def covariance(self, x: Array, other: Array) -> Array:
        one, two = self.scaled(x), self.scaled(other)
        whites = [self._whiten(self._prior_covariance(z, self._z)) for z in (one, two)]
        posterior = self._prior_covariance(one, two) - whites[0].T @ whites[1]
        return np.asarray(posterior * self._scale**2)

    def believing(self, x: Array) -> Self:
        """Return a copy that has also seen `x` at the predicted means (the Kriging believer).

        Such values do not change the mean, so the new points get a weight of zero in it.
        """
        believer = copy.copy(self)
        believer._append(x)
        believer._weights = np.concatenate([self._weights, np.zeros(len(x))])
        return believer

    def noise(self) -> float:
        return float(self._scale * math.sqrt(self._nugget + self._known_noise))

    def misfit(self, y: Array) -> float:
        """Return the negative log-likelihood of other values, with the variance profiled out."""
        trend, weights = solve_for_mean(self._factor, y)
        return len(y) / 2 * math.log(max(float((y - trend) @ weights), 1e-300))

    def _tune(self, likelihood: MarginalLikelihood) -> None:
        """Fit the hyperparameters."""
        count = len(likelihood.y)
        found = [likelihood.tuned(self._prior, self.hyper, _WARM_STEPS)] if self._cold_at else []
        if count >= self._cold_at:  # Restart now and then, to escape an early local optimum.
            found.append(likelihood.tuned(self._prior, self._prior.start, _COLD_STEPS))
            self._cold_at = 2 * count
        self.hyper = min(found, key=lambda pair: pair[1])[0]

    def _sizes(self) -> tuple[float, float]:
        """Return the process variance and the nugget."""
        return math.exp(self.hyper[-2]), math.exp(self.hyper[-1])

    def _along(self, z: Array, pulls: list[Array]) -> list[Array]:
        """For each weighting of the fitted points, return half the gradient of the weighted sum.

        The sum is over the correlations between `z` and the fitted points.
        """
        slope = self._kernel(squared_distances(z, self._z))[1]
        return [(p * slope).sum(axis=1)[:, None] * z - (p * slope) @ self._z for p in pulls]

    def _factorize(self, x: Array, noise: Array) -> None:
        self._variance, self._nugget = self._sizes()
        self._per_length = np.exp(-self.hyper[self._cube.owners])
        self._x, self._z = x, self.scaled(x)
        matrix = self._prior_covariance(self._z, self._z) + np.diag(self._nugget + noise)
        self._factor = cholesky(matrix, self._variance)

    def _append(self, x: Array) -> None:
        """Add points by extending the Cholesky factor by one block."""
        if not len(x):
            return
        z, size = self.scaled(x), len(self._x)
        below = self._whiten(self._prior_covariance(z, self._z)).T
        diagonal = (self._nugget + JITTER * size * self._variance) * np.eye(len(x))
        factor = np.zeros((size + len(x),) * 2, order="F")
        factor[:size, :size], factor[size:, :size] = self._factor, below
        rest = self._prior_covariance(z, z) + diagonal - below @ below.T
        factor[size:, size:] = cholesky(rest, self._variance)
        self._factor, self._x, self._z = factor, np.vstack([self._x, x]), np.vstack([self._z, z])

    def scaled(self, x: Array) -> Array:
        """Return the embedded points in units of the length scales."""
        return np.asarray(self._cube.embed(x) * self._per_length)

    def _prior_covariance(self, z: Array, other: Array) -> Array:
        return self._variance * self._kernel(squared_distances(z, other))[0]

    def _whiten(self, cross: Array) -> Array:
        """Solve with the Cholesky factor for the covariances to the fitted points."""
        return np.asarray(lapack.dtrtrs(self._factor, cross.T, lower=True)[0])

    def _mean(self, cross: Array) -> Array:
        return np.asarray(self._offset + self._scale * (self._trend + cross @ self._weights))

    def _deviation(self, white: Array) -> Array:
        left = self._variance - np.einsum("ij,ij->j", white, white)
        return np.asarray(self._scale * np.sqrt(np.maximum(left, 1e-16 * self._variance)))
