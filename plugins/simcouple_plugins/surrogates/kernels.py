"""Covariance kernels of a Gaussian process: Matérn 3/2, Matérn 5/2 and Gaussian."""

from collections.abc import Callable

import numpy as np

from simcouple.toolkit import Array

Kernel = Callable[[Array], tuple[Array, Array]]
"""Maps squared distances to correlations, and to their derivatives by the squared distance."""


def _matern32(squares: Array) -> tuple[Array, Array]:
    reach = np.sqrt(3 * squares)
    decay = np.exp(-reach)
    return (1 + reach) * decay, -1.5 * decay


def _matern52(squares: Array) -> tuple[Array, Array]:
    reach = np.sqrt(5 * squares)
    decay = np.exp(-reach)
    linear = (1 + reach) * decay
    return linear + (5 / 3) * squares * decay, (-5 / 6) * linear


def _gaussian(squares: Array) -> tuple[Array, Array]:
    decay = np.exp(-0.5 * squares)
    return decay, -0.5 * decay


KERNELS: dict[str, Kernel] = {"matern32": _matern32, "matern52": _matern52, "gaussian": _gaussian}
