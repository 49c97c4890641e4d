"""Draws of the true means of some points, given their runs.

Taking each mean by itself would let near-identical points pass for different, and one lucky run
for a discovery. So the prior is a Gaussian process: part smooth over the space, part each point's
own. How much there is of either, and how smooth, is unknown too, and is drawn with the means.
"""

import numpy as np
from scipy.linalg import solve_triangular

from simcouple.toolkit import Array
from simcouple_plugins.noise.sample_means import SampleMeans
from simcouple_plugins.surrogates.kernels import KERNELS
from simcouple_plugins.unit_cube import squared_distances

_SHAPES = [(1.0, 1.0)] + [(length, rough) for length in (0.5, 1, 2) for rough in (0.3, 0.02, 5e-4)]
"""Factors on the length scales, and the share of the variance that is each point's own."""
_DEVIATIONS = np.geomspace(0.03, 100, 28)
"""Of the prior, as multiples of the spread of the observed means."""


def draw_means(sample: SampleMeans, z: Array, count: int, rng: np.random.Generator) -> Array:
    """Of shape (count, points). `z` are the points' positions, in units of their length scales."""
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
    """One shape at every deviation, along axes that make the noise white and the prior diagonal."""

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
        """So many at each deviation. The constant level has a flat prior."""
        rows = np.repeat(np.arange(len(counts)), counts.astype(int))
        level = self._level[rows] + rng.standard_normal(len(rows)) / np.sqrt(self._precision[rows])
        flat, kept = level[:, None] * self._ones, 1 - self._weights[rows]
        drawn = flat + kept * (self._y - flat) + np.sqrt(kept) * rng.standard_normal(kept.shape)
        return np.asarray(drawn @ self._axes.T)
