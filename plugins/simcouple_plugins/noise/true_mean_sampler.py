"""Samples from the posterior of the designs' true means, given their replications.

If each mean were estimated alone, nearly identical designs could look different, and one lucky
trial could look like a discovery. The prior is therefore a Gaussian process, with one part that is
smooth over the space and one that is independent for each design. The sizes of both parts and the
length scale are unknown too, and are sampled together with the means.
"""

import numpy as np
from scipy.linalg import solve_triangular

from simcouple.toolkit import Array
from simcouple_plugins.noise.sample_means import SampleMeans
from simcouple_plugins.surrogates.kernels import KERNELS
from simcouple_plugins.unit_cube import squared_distances

_SHAPES = [(1.0, 1.0)] + [(length, rough) for length in (0.5, 1, 2) for rough in (0.3, 0.02, 5e-4)]
"""The prior's possible shapes: a factor on the length scales, and the independent part's share."""
_DEVIATIONS = np.geomspace(0.03, 100, 28)
"""The prior's possible standard deviations, as multiples of the spread of the observed means."""


def draw_means(sample: SampleMeans, z: Array, count: int, rng: np.random.Generator) -> Array:
    """Return samples of the true means, of shape (count, designs).

    `z` holds the designs' points in units of the length scales.
    """
    means, size = sample.means, len(sample.means)
    if not sample.covariance.any():
        return np.tile(means, (count, 1))
    noise = sample.covariance.diagonal()
    scale = np.sqrt(means.var() + np.median(noise))
    covariance = sample.covariance / scale**2
    root = np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-13))
    whiten = solve_triangular(root, np.eye(size), lower=True)
    y, ones = whiten @ ((means - means.mean()) / scale), whiten.sum(axis=1)
    squares, posteriors = squared_distances(z, z), []
    for length, rough in _SHAPES if size > 1 else _SHAPES[:1]:
        prior = (1 - rough) * KERNELS["matern52"](squares / length**2)[0] + rough * np.eye(size)
        posteriors.append(_GaussianPosterior(whiten @ prior @ whiten.T, y, ones))
    # The prior on the deviation is half-Cauchy: nearly flat up to the observed spread.
    odds = np.array([posterior.log_likelihood for posterior in posteriors])
    odds += np.log(_DEVIATIONS / (4 + _DEVIATIONS**2))
    chances = np.exp(odds - odds.max())
    shares = rng.multinomial(count, chances.ravel() / chances.sum()).reshape(chances.shape)
    white = [posterior.draw(own, rng) for posterior, own in zip(posteriors, shares, strict=True)]
    return np.asarray(means.mean() + scale * np.vstack(white) @ root.T)


class _GaussianPosterior:
    """The posterior for one shape of the prior, at each of `_DEVIATIONS`.

    It works in coordinates in which the noise is white and the prior is diagonal.
    """

    def __init__(self, prior: Array, y: Array, ones: Array) -> None:
        variances, self._axes = np.linalg.eigh(prior)
        self._y, self._ones = y @ self._axes, ones @ self._axes
        self._weights = 1 / (1 + np.square(_DEVIATIONS)[:, None] * variances.clip(0))
        self._precision = self._weights @ self._ones**2
        self._level = self._weights @ (self._ones * self._y) / self._precision
        misfit = (self._weights * (self._y - self._level[:, None] * self._ones) ** 2).sum(axis=1)
        volume = np.log(self._weights).sum(axis=1) - np.log(self._precision)
        self.log_likelihood: Array = (volume - misfit) / 2

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        """Return `counts[i]` samples at the i-th deviation. The constant trend has a flat prior."""
        rows = np.repeat(np.arange(len(counts)), counts.astype(int))
        level = self._level[rows] + rng.standard_normal(len(rows)) / np.sqrt(self._precision[rows])
        flat, kept = level[:, None] * self._ones, 1 - self._weights[rows]
        drawn = flat + kept * (self._y - flat) + np.sqrt(kept) * rng.standard_normal(kept.shape)
        return np.asarray(drawn @ self._axes.T)
