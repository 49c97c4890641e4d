"""Additive Kriging against plain Kriging."""

import numpy as np
import pytest

import simcouple as sc
from simcouple_plugins.surrogates.additive_kriging import AdditiveKriging
from simcouple_plugins.surrogates.kriging_posterior import Kriging


def test_additive_kriging_learns_kinks_that_add_up_from_fewer_points():
    rng, space = np.random.default_rng(0), sc.Space(dict.fromkeys("abcde", sc.Real(0, 1)))
    x = rng.random((540, 5))
    y = np.abs(x - 0.4).sum(axis=1)
    models = [kind().attach(space, rng) for kind in (AdditiveKriging, Kriging)]
    for model in models:
        model.fit(x[:40], y[:40])
    ours, plain = (np.abs(model.predict(x[40:])[0] - y[40:]).mean() for model in models)
    assert ours < plain / 3
    at, steps = x[40:41], 1e-6 * np.eye(5)
    differences = np.subtract(models[0].predict(at + steps), models[0].predict(at - steps)) / 2e-6
    assert np.vstack(models[0].gradients(at)[2:]) == pytest.approx(differences, abs=1e-4)
