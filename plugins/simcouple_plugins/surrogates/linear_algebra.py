"""The linear algebra of Kriging: a Cholesky factorization that cannot fail, and the trend."""

import numpy as np
from scipy.linalg import lapack

from simcouple.toolkit import Array

JITTER = 1e-12
"""The share of the variance that is added to the diagonal. It is raised until factoring works."""


def cholesky(matrix: Array, variance: float) -> Array:
    """Return the lower Cholesky factor. As a last resort, treat the points as independent."""
    size = len(matrix)
    for jitter in JITTER * size * 100.0 ** np.arange(7):
        shifted = matrix.copy()
        shifted.flat[:: size + 1] += jitter * variance
        factor, failed = lapack.dpotrf(shifted.T, lower=True, clean=True, overwrite_a=True)
        if not failed and np.isfinite(factor[-1, -1]):
            return np.asarray(factor)
    return np.diag(np.full(size, np.sqrt(variance)))


def solve_for_mean(factor: Array, y: Array) -> tuple[float, Array]:
    """Return the constant trend by generalized least squares, and the residuals' weights."""
    ones, weights = lapack.dpotrs(factor, np.column_stack([np.ones(len(y)), y]), lower=True)[0].T
    mean = weights.sum() / ones.sum()
    return float(mean), weights - mean * ones
