"""The marginal likelihood of a Gaussian process, and the fit of its hyperparameters.

The hyperparameters form one vector of logarithms: a length scale for each axis, the variance, and
the nugget.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import minimize

from simcouple.toolkit import Array
from simcouple_plugins.surrogates.kernels import Kernel
from simcouple_plugins.surrogates.linear_algebra import JITTER, cholesky, solve_for_mean
from simcouple_plugins.unit_cube import squared_distances

_COMMON_SPREAD, _VARIANCE_SPREAD, _NUGGET_SPREAD = 1.5, 4.0, 6.0
"""The prior's standard deviations of these logarithms. Wider ones let few points overfit."""
_USUAL_NUGGET = -9.0


@dataclass(frozen=True)
class HyperPrior:
    """A normal prior on the logarithms of the hyperparameters.

    The length scales lie around `usual`. They share a common offset, and each also deviates by its
    own `spread`. Kriging lets `usual` grow with the square root of the dimension, as distances do.
    """

    usual: float
    spread: Array
    has_nugget: bool

    @property
    def start(self) -> Array:
        nugget = _USUAL_NUGGET / 2 if self.has_nugget else -60
        return np.array([*np.full(len(self.spread), self.usual), 0.0, nugget])

    @property
    def bounds(self) -> list[tuple[float, float]]:
        scales = [(self.usual - 7, self.usual + 6)] * len(self.spread)
        return [*scales, (-5, 14), (-25, 1) if self.has_nugget else (-60, -60)]

    def cost(self, hyper: Array) -> tuple[float, Array]:
        """Return the negative log-density, up to a constant, and its gradient."""
        precision = self.spread**-2
        offsets = hyper[:-2] - self.usual
        common = precision @ offsets / (precision.sum() + _COMMON_SPREAD**-2)
        others = np.array([hyper[-2], (hyper[-1] - _USUAL_NUGGET) * self.has_nugget])
        slopes = others / np.square([_VARIANCE_SPREAD, _NUGGET_SPREAD])
        gradient = precision * (offsets - common)
        return float(offsets @ gradient + others @ slopes) / 2, np.concatenate([gradient, slopes])


@dataclass(frozen=True)
class MarginalLikelihood:
    """The marginal likelihood of the values `y` at the embedded points `z`.

    `owners` gives the axis of each column of `z`, and `noise` the known variance of each value.
    """

    z: Array
    owners: NDArray[np.intp]
    y: Array
    noise: Array
    kernel: Kernel

    def cost(self, hyper: Array) -> tuple[float, Array]:
        """Return the negative log-likelihood, up to a constant, and its gradient."""
        variance, nugget = np.exp(hyper[-2:])
        scaled = (self.z - self.z[0]) * np.exp(-hyper[self.owners])
        correlation, slope = self.kernel(squared_distances(scaled, scaled))
        matrix = variance * correlation
        matrix.flat[:: len(matrix) + 1] += nugget + self.noise
        factor = cholesky(matrix, variance)
        mean, weights = solve_for_mean(factor, self.y)
        value = (self.y - mean) @ weights / 2 + np.log(factor.diagonal()).sum()
        half = lapack.dpotri(factor, lower=True)[0]
        outer = half + half.T - np.outer(weights, weights)
        outer.flat[:: len(outer) + 1] -= half.diagonal()
        pull = outer * slope
        columns = pull.sum(axis=0) @ scaled**2 - np.einsum("ij,ij->j", scaled, pull @ scaled)
        by_scale = -2 * variance * np.bincount(self.owners, columns, len(hyper) - 2)
        on_diagonal = outer.trace() / 2
        by_jitter = JITTER * len(outer) * on_diagonal
        by_variance = variance * (np.vdot(outer, correlation) / 2 + by_jitter)
        return float(value), np.array([*by_scale, by_variance, nugget * on_diagonal])

    def tuned(self, prior: HyperPrior, start: Array, steps: int) -> tuple[Array, float]:
        """Return the maximum a posteriori hyperparameters after `steps` steps, and their cost."""

        def cost(hyper: Array) -> tuple[float, Array]:
            (fit, by_fit), (penalty, by_penalty) = self.cost(hyper), prior.cost(hyper)
            if not np.isfinite(fit + by_fit.sum()):
                return 1e300, np.zeros(len(hyper))
            return fit + penalty, by_fit + by_penalty

        limits = {"maxfun": steps, "maxls": 6, "ftol": 1e-6}
        found = minimize(
            cost, start, jac=True, method="L-BFGS-B", bounds=prior.bounds, options=limits
        )  # type: ignore[call-overload]
        return found.x, float(found.fun)
