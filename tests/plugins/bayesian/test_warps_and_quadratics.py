"""Output warps and local quadratics, against differences and brute force."""

import numpy as np
import pytest

from plugins.wave import X, wave
from simcouple_plugins.bayesian.quadratic_step import fit_quadratics
from simcouple_plugins.bayesian.warps import warps


def test_each_warp_keeps_the_order_and_knows_its_slope():
    y = np.linspace(5, 9, 2001) ** 3
    for values, slopes in warps(y):
        assert (slopes > 0).all()
        assert np.gradient(values, y)[1:-1] == pytest.approx(slopes[1:-1], rel=1e-3)


def test_a_quadratics_error_is_that_of_leaving_each_point_out():
    y, weights = wave(X)[:, None], np.ones(40)
    missed = [
        y[i] - fit_quadratics(np.delete(X, i, 0), np.delete(y, i, 0), weights[1:], False).at(X[i])
        for i in range(40)
    ]
    error = fit_quadratics(X, y, weights, False).errors[0]
    assert error == pytest.approx(np.linalg.norm(missed) / np.linalg.norm(y))
