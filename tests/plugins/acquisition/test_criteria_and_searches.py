"""Acquisition functions and their maximizers, each against something independent."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import simcouple as sc
from plugins.wave import ELSEWHERE, MIXED, X, fitted, wave
from simcouple.toolkit import build_plugin
from simcouple_plugins.acquisition.acquisition_functions import log_expected_improvement
from simcouple_plugins.acquisition.batch_variants import AddedImprovement
from simcouple_plugins.acquisition.terms import SurrogateScore
from simcouple_plugins.unit_cube import UnitCube

NONE_RUNNING = np.empty((0, 3))


@pytest.mark.parametrize("name", ["bp", "ei", "lcb", "uncertainty", "ipi"])
def test_the_gradient_of_each_criterion(name):
    infill, aim = build_plugin(sc.Infill, name), sc.Aim(9.0, NONE_RUNNING)
    score = SurrogateScore(
        fitted(x=X[:12]), lambda mean, deviation: infill.worth(mean, deviation, aim)
    )
    values, gradients = score.slopes(ELSEWHERE)
    assert values == pytest.approx(score(ELSEWHERE))
    nudges = 1e-5 * np.eye(3)
    differenced = [(score(ELSEWHERE + nudge) - score(ELSEWHERE - nudge)) / 2e-5 for nudge in nudges]
    assert gradients == pytest.approx(np.transpose(differenced), rel=1e-2, abs=1e-3)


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


def test_aei_and_eqi_agree_with_their_definitions():
    mean, s, noise = 0.3, 0.5, 0.4
    visited = np.array([0.0, 0.1]), np.array([0.5, 0.1])
    aim = sc.Aim(0.0, np.empty((0, 1)), noise=noise, visited=visited)

    def worth(name):
        return math.exp(
            build_plugin(sc.Infill, name).worth(np.array([mean]), np.array([s]), aim)[0]
        )

    def expected(gain):
        return integrate.quad(lambda z: max(0, gain(z)) * stats.norm.pdf(z), -9, 9, limit=200)[0]

    total, z = math.hypot(s, noise), stats.norm.ppf(0.7)
    assert worth("aei") == pytest.approx(
        expected(lambda u: 0.1 - mean - s * u) * (1 - noise / total), 1e-5
    )

    def quantile_after(u):  # The posterior after a run that gave mean + total u.
        variance = 1 / (1 / s**2 + 1 / noise**2)
        return variance * (mean / s**2 + (mean + total * u) / noise**2) + z * variance**0.5

    assert worth("eqi") == pytest.approx(
        expected(lambda u: 0.1 + z * 0.1 - quantile_after(u)), 1e-5
    )
