"""Surrogates, criteria and searches, each against something independent."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

import simcouple as sc
from simcouple.toolkit import build_plugin
from simcouple_plugins.acquisition.batch_criteria import AddedImprovement
from simcouple_plugins.acquisition.criteria import log_expected_improvement
from simcouple_plugins.acquisition.terms import AcquisitionFunction
from simcouple_plugins.bayesian.quadratic_step import fit_quadratics
from simcouple_plugins.bayesian.warps import warps
from simcouple_plugins.surrogates.kernels import KERNELS
from simcouple_plugins.surrogates.marginal_likelihood import HyperPrior, MarginalLikelihood
from simcouple_plugins.unit_cube import UnitCube

CUBE = sc.Space(dict.fromkeys("abc", sc.Real(0, 1)))
MIXED = sc.Space(
    {"a": sc.Real(0, 1), "kind": sc.Choice(["p", "q", "r", "s"]), "n": sc.Integer(0, 9)}
)
X, ELSEWHERE = np.random.default_rng(0).random((40, 3)), np.random.default_rng(1).random((25, 3))
NONE_RUNNING = np.empty((0, 3))


def wave(x):
    return 10 + 3 * np.sin(6 * x[:, 0]) + x[:, 1] ** 2


def fitted(spec="kriging", x=X, y=None, noise=None, space=CUBE):
    model = build_plugin(sc.Surrogate, spec).attach(space, np.random.default_rng(0))
    model.fit(x, wave(x) if y is None else y, noise)
    return model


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
    likelihood = MarginalLikelihood(cube.embed(X), cube.owners, wave(X), np.full(40, 0.01), KERNELS[kernel])
    for cost in (likelihood.cost, HyperPrior(-0.2, np.array([0.5, 0.9, 0.5]), True).cost):
        differenced = approx_fprime(hyper, lambda h, cost=cost: cost(h)[0], 1e-6)
        assert cost(hyper)[1] == pytest.approx(differenced, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("name", ["bp", "ei", "lcb", "uncertainty", "ipi"])
def test_the_gradient_of_each_criterion(name):
    infill, aim = build_plugin(sc.Infill, name), sc.Aim(9.0, NONE_RUNNING)
    score = AcquisitionFunction(fitted(x=X[:12]), lambda mean, deviation: infill.worth(mean, deviation, aim))
    values, gradients = score.slopes(ELSEWHERE)
    assert values == pytest.approx(score(ELSEWHERE))
    nudges = 1e-5 * np.eye(3)
    differenced = [(score(ELSEWHERE + nudge) - score(ELSEWHERE - nudge)) / 2e-5 for nudge in nudges]
    assert gradients == pytest.approx(np.transpose(differenced), rel=1e-2, abs=1e-3)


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


@pytest.mark.parametrize("z", [3, 0, -0.99, -1.01, -6, -50, -2e4])
def test_the_logarithm_of_the_expected_improvement(z):
    """By quadrature, with the density at the bound taken out so that nothing underflows."""
    width = 1 / max(1, -z)
    area, _ = integrate.quad(lambda t: t * np.exp(z * t - t * t / 2), 0, 60 * width)
    expected = np.log(2 * area) + stats.norm.logpdf(z)
    assert log_expected_improvement(np.array([2.0 * z]), np.array([2.0]))[0] == pytest.approx(
        expected, abs=1e-5
    )


def test_q_ei_adds_what_joint_samples_say():
    model, running, rng = fitted(x=X[:8]), ELSEWHERE[:3], np.random.default_rng(0)
    aim = sc.Aim(float(np.median(wave(X))), running)
    score = AddedImprovement(model, aim, model.covariance(running, running), rng, 20_000)
    points = ELSEWHERE[:9]
    draws = rng.multivariate_normal(
        model.predict(points)[0], model.covariance(points, points), 400_000
    )
    added = (np.minimum(draws[:, :3].min(axis=1), aim.best)[:, None] - draws[:, 3:]).clip(0)
    assert np.exp(score(points[3:])) == pytest.approx(added.mean(axis=0), rel=0.05, abs=2e-3)


def test_ipi_takes_more_risk_from_slot_to_slot():
    deviations, infill = np.linspace(0.01, 2, 200), build_plugin(sc.Infill, "ipi")
    aims = (sc.Aim(0, NONE_RUNNING, slot, 4) for slot in range(4))
    chosen = [deviations[infill.worth(np.zeros(200), deviations, aim).argmax()] for aim in aims]
    assert chosen == pytest.approx([0.125, 0.375, 0.625, 0.875], abs=0.01)


@pytest.mark.parametrize("name", ["gradient", "focus", "ea"])
def test_each_search_finds_the_top_of_a_mixed_score(name):
    top = UnitCube(MIXED).snap(np.array([[0.37, 0.6, 0.72]]))[0]

    class Peak(sc.Score):
        def __call__(self, x):
            return self.slopes(x)[0]

        def slopes(self, x):
            return -np.square(x - top).sum(axis=1), -2 * (x - top)

    searcher = build_plugin(sc.Searcher, name).attach(MIXED, np.random.default_rng(0))
    assert searcher.search(Peak(), X[:5], np.zeros(3), np.ones(3))[0] == pytest.approx(
        top, abs=3e-3
    )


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
