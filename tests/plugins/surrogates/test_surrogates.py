"""Kriging and the random forest, each against something independent."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from plugins.wave import ELSEWHERE, MIXED, X, fitted, wave
from simcouple_plugins.surrogates.kernels import KERNELS
from simcouple_plugins.surrogates.marginal_likelihood import HyperPrior, MarginalLikelihood
from simcouple_plugins.unit_cube import UnitCube


@pytest.mark.parametrize("noise", [None, np.linspace(0.01, 0.3, 40)], ids=["plain", "known noise"])
@pytest.mark.parametrize(("kernel", "nu"), [("matern32", 1.5), ("matern52", 2.5)])
def test_kriging_predicts_as_scikit_learn_does(kernel, nu, noise):
    y = wave(X) + np.random.default_rng(2).normal(0, 0.2, 40)
    model = fitted({"name": "kriging", "kernel": kernel}, y=y, noise=noise)
    *lengths, variance, nugget = np.exp(model.hyper)
    covariance = ConstantKernel(variance * y.var()) * Matern(lengths, nu=nu)
    diagonal = nugget * y.var() + (np.zeros(40) if noise is None else noise)
    weights = np.linalg.solve(covariance(X) + np.diag(diagonal), np.ones(40))
    trend = weights @ y / weights.sum()
    reference = GaussianProcessRegressor(covariance, alpha=diagonal, optimizer=None).fit(
        X, y - trend
    )
    mean, joint = reference.predict(ELSEWHERE, return_cov=True)
    assert model.predict(ELSEWHERE)[0] == pytest.approx(mean + trend, abs=1e-5)
    assert model.predict(ELSEWHERE)[1] == pytest.approx(np.sqrt(joint.diagonal()), rel=1e-3)
    assert model.covariance(ELSEWHERE, ELSEWHERE) == pytest.approx(joint, abs=1e-5)
    scaled = (y - y.mean()) / y.std()
    own = np.zeros(40) if noise is None else noise / y.var()
    cost, _ = MarginalLikelihood(X, np.arange(3), scaled, own, KERNELS[kernel]).cost(model.hyper)
    constant = 20 * np.log(2 * np.pi) + 40 * np.log(y.std())
    assert cost + constant == pytest.approx(-reference.log_marginal_likelihood_value_, abs=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_gradient_of_likelihood_and_prior(kernel):
    cube, hyper = UnitCube(MIXED), np.array([-1.0, 0.3, -0.5, 0.4, -3])
    likelihood = MarginalLikelihood(
        cube.embed(X), cube.owners, wave(X), np.full(40, 0.01), KERNELS[kernel]
    )
    for cost in (likelihood.cost, HyperPrior(-0.2, np.array([0.5, 0.9, 0.5]), True).cost):
        differenced = approx_fprime(hyper, lambda h, cost=cost: cost(h)[0], 1e-6)
        assert cost(hyper)[1] == pytest.approx(differenced, rel=1e-3, abs=1e-3)


def test_kriging_finds_which_input_matters_and_how_much_noise_there_is():
    x = np.random.default_rng(3).random((150, 3))
    y = wave(x) + np.random.default_rng(4).normal(0, 0.3, 150)
    hyper = fitted(x=x, y=y).hyper
    assert hyper[0] + 1 < hyper[2]
    assert np.exp(hyper[-1] / 2) * y.std() == pytest.approx(0.3, rel=0.2)
    exact = fitted({"name": "kriging", "nugget": False}, x, y)
    assert exact.predict(x)[0] == pytest.approx(y, abs=1e-4)


def test_added_points_give_the_model_that_is_built_at_once():
    grown, whole = fitted(x=X[:38]), fitted(x=X[:38])
    before = grown.hyper
    believer = grown.believing(X[38:])
    grown.fit(X, wave(X))
    whole.fit(X[::-1], wave(X)[::-1])
    assert grown.hyper is before
    assert np.array(grown.predict(ELSEWHERE)) == pytest.approx(
        np.array(whole.predict(ELSEWHERE)), abs=1e-3
    )
    assert believer.predict(ELSEWHERE)[0] == pytest.approx(fitted(x=X[:38]).predict(ELSEWHERE)[0])
    assert believer.predict(X[38:])[1].max() < 0.1 * believer.predict(ELSEWHERE)[1].max()


def test_the_order_of_choices_means_nothing():
    x, other = UnitCube(MIXED).snap(X), UnitCube(MIXED).snap(ELSEWHERE)
    y = x[:, 0] + np.array([3, 0, 2, 1])[(4 * x[:, 1]).astype(int)]

    def reordered(points):
        changed = points.copy()
        changed[:, 1] = np.array([0.625, 0.125, 0.875, 0.375])[(4 * points[:, 1]).astype(int)]
        return changed

    one = fitted(x=x, y=y, space=MIXED).predict(other)[0]
    assert fitted(x=reordered(x), y=y, space=MIXED).predict(reordered(other))[0] == pytest.approx(
        one, abs=1e-2
    )


@pytest.mark.parametrize("spec", ["kriging", {"name": "kriging", "nugget": False}, "forest"])
@pytest.mark.parametrize(
    ("x", "y"),
    [
        (np.tile(X[:2], (20, 1)), wave(X)),
        (X, np.zeros(40)),
        (X, 10.0 ** np.linspace(-6, 6, 40)),
        (X * 1e-12, 1e140 * wave(X)),
        (X[:1], np.ones(1)),
    ],
    ids=["duplicates", "constant", "twelve orders", "extreme", "one point"],
)
def test_awkward_data_gives_finite_predictions(spec, x, y):
    mean, deviation = fitted(spec, x, y).predict(ELSEWHERE)
    assert np.isfinite(mean).all()
    assert (deviation > 0).all()


def test_a_forest_is_unsure_where_it_is_wrong():
    mean, deviation = fitted("forest").predict(many := np.random.default_rng(5).random((500, 3)))
    errors = np.abs(mean - wave(many))
    assert errors.mean() < 0.3 * wave(many).std()
    assert stats.spearmanr(errors, deviation, alternative="greater").pvalue < 0.01
    assert 0.5 < errors.mean() / deviation.mean() < 2
