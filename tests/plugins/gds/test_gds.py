"""The optimizer `gds`: its clusters, sampling, surfaces and negotiation."""

import logging
import math
import random

import numpy as np
import pytest
from sklearn.cluster import DBSCAN, KMeans

import gds as benchmark
import simcouple as sc
from simcouple_plugins.gds import Surfaces
from simcouple_plugins.gds.agents import Negotiation
from simcouple_plugins.gds.density_clusters import dbscan, density, largest_cluster, two_means

LINE, SQUARE = {"x": sc.Real(0, 1)}, dict.fromkeys("xy", sc.Real(0, 1))
TWO = {"objectives": {"a": "minimize", "b": "minimize"}}
TIMES = np.linspace(0, 10, 11)


def drive(function, space, evaluations=60, stochastic=False, options=None, **how):
    optimizer = {"name": "gds", **(options or {})}
    study = sc.Study(
        space, optimizer=optimizer, evaluations=evaluations, stochastic=stochastic, **how
    )
    while trials := study.ask():
        study.tell(trials[0], function(**trials[0].params))
    return study.result


def concave(x, y):
    return {"a": x, "b": 1 - x**2 + (y - 0.3) ** 2}


def heating(x, y):
    return {
        "a": sc.Series(TIMES, x**2 * TIMES + np.sin(TIMES / 3) + y),
        "b": 2 - x + (y - 0.5) ** 2,
    }


@pytest.mark.parametrize("seed", range(5))
def test_the_clusters_are_those_of_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    values = np.sort(np.concatenate([rng.normal(0, 1, 14), rng.normal(9, 0.5, 6), [30.0]]))
    for radius, least in (density(values), (1.0, 3)):
        labels = DBSCAN(radius, min_samples=least).fit_predict(values[:, None])
        largest = max(dbscan(values, radius, least), key=len)
        assert len(largest) == np.bincount(labels[labels >= 0]).max()
    theirs = KMeans(2, n_init=20, random_state=0).fit(values[:, None])
    assert sum(c.var() * len(c) for c in two_means(values)) == pytest.approx(theirs.inertia_)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_radius_follows_the_data_and_leaves_outliers_out(scale):
    values = np.array([*np.linspace(-1, 1, 10), 40, 55]) * scale
    assert len(largest_cluster(values, "dbscan")) == 10
    assert len(largest_cluster(values, "none")) == 12


def test_gradient_sampling_gathers_at_the_bend_and_uniform_does_not():
    def share_near_bend(sampler):
        options = {"sampler": sampler, "rejections": 99}
        result = drive(lambda x: math.tanh(30 * (x - 0.7)), LINE, 18, options=options)
        return np.mean([abs(trial.params["x"] - 0.7) < 0.13 for trial in result.trials[:17]])

    assert share_near_bend("gradient") > 1.5 * share_near_bend("uniform")


def test_sampling_stops_after_three_samples_that_the_spline_foresaw():
    result = drive(lambda x: (x - 0.37) ** 2, LINE)
    assert (result.evaluations, result.stop_reason) == (3 + 3 + 1, "optimizer finished")
    assert result.best.params["x"] == pytest.approx(0.37, abs=0.002)


def test_the_surfaces_give_values_over_time_and_survive_saving(tmp_path):
    Surfaces.fit(drive(heating, SQUARE, **TWO)).save(tmp_path / "s.json")
    surfaces = Surfaces.load(tmp_path / "s.json")
    point = {"x": 0.83, "y": 0.11}
    assert surfaces.value("a", point, 4.5) == pytest.approx(
        0.83**2 * 4.5 + math.sin(1.5) + 0.11, 1e-3
    )
    assert surfaces.value("b", point) == pytest.approx(heating(**point)["b"])
    assert surfaces.certainty() == 1 > surfaces.certainty(point) > 0.7
    a, b = surfaces.span("a"), surfaces.span("b")
    assert surfaces.pareto_gradient(point, 4.5, {"b": 2}) == pytest.approx(
        {
            "x": 2 * 0.83 * 4.5 / a - 2 / b,
            "y": 1 / a + 2 * 2 * (0.11 - 0.5) / b,
            "time": (0.83**2 + math.cos(1.5) / 3) / a,
        },
        rel=1e-3,
    )


@pytest.mark.parametrize("text", ["", "[1]", '{"format": "other"}'])
def test_another_file_is_refused(tmp_path, text):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(sc.InputError, match=r"s\.json: is not a file that"):
        Surfaces.load(tmp_path / "s.json")


def test_compliance_holds_thresholds_at_all_times_and_constraints_at_the_end():
    result = drive(heating, SQUARE, constraints={"b": {"max": 1.8}}, **TWO)
    [(low, high)] = Surfaces.fit(result).feasible(thresholds={"a": 1.8})["x"]
    assert low == pytest.approx(0.2, abs=0.01)
    assert max(heating(high, 0.5)["a"].values) == pytest.approx(1.8, abs=0.02)
    assert heating(high, 0.5)["a"].values[-1] < 1.3


def test_closeness_prefers_the_quiet_end_and_reliability_the_samples():
    rng = random.Random(0)
    options = {"replications": 30, "sampler": "uniform"}
    result = drive(lambda x: -x + rng.gauss(0, 0.01 + x / 5), LINE, 200, True, options)
    surfaces = Surfaces.fit(result)
    assert surfaces.variance("value", {"x": 1}) == pytest.approx(0.21**2, rel=0.6)
    assert surfaces.feasible("closeness")["x"] == [(0, pytest.approx(0.25, abs=0.01))]
    surface = surfaces.axes["x"]["value"]
    reliable = surfaces.feasible("reliability")["x"]
    assert len(reliable) == len(surface.knots)
    assert all(
        low <= knot <= high for knot, (low, high) in zip(surface.knots, reliable, strict=True)
    )
    assert surface.combined_variance > 4 * surface.within_variance
    options["strategy"] = "closeness"
    assert (
        drive(lambda x: -x + rng.gauss(0, 0.01 + x / 5), LINE, 200, True, options).best.params["x"]
        < 0.3
    )


@pytest.mark.parametrize("name", benchmark.FRONTS)
def test_the_agents_agree_near_the_front_under_noise(name):
    assert benchmark.negotiate(f"{name}/77") < 0.02


def test_weights_and_thresholds_move_the_point_along_a_concave_front():
    def agreed(**options):
        best = drive(concave, SQUARE, options=options, **TWO).best.params
        assert best["y"] == pytest.approx(0.3, abs=0.01)
        return best["x"]

    assert agreed() == pytest.approx(0.618, abs=0.02)  # Where x = 1 - x * x.
    assert agreed(weights={"a": 4}) == pytest.approx(0.236, abs=0.03)
    assert 0.89 < agreed(thresholds={"a": 0.95, "b": 0.2}) < 0.96


def test_the_agents_exchange_both_kinds_of_request():
    def three(x, y):
        return concave(x, y) | {"c": (y - 0.3) ** 2}

    goals = {"objectives": dict.fromkeys("abc", "minimize")}
    negotiation = Negotiation(Surfaces.fit(drive(three, SQUARE, **goals)), "compliance", {})
    kinds = {(request.objective, request.kind) for request in negotiation.agree({}, {}).requests}
    assert {("a", "threshold"), ("b", "threshold"), ("c", "weight")} <= kinds


def test_effects_that_do_not_add_up_are_noticed_and_the_constraint_is_still_met(caplog):
    def coupled(x, y):
        return {"a": 2 - x - y, "b": (x - y) ** 2 / 9, "load": x * y}

    with caplog.at_level(logging.WARNING):
        drive(concave, SQUARE, **TWO)
        assert not caplog.text
        result = drive(
            coupled, SQUARE, constraints={"load": {"max": 0.6}}, objectives={"a": "minimize"}
        )
    assert "miss load by" in caplog.text
    assert "miss a by" not in caplog.text
    assert result.trials[-1].feasible
    assert not result.trials[-2].feasible


def test_choices_integers_conditions_and_crashes():
    def model(n, kind, x):
        return None if x > 0.95 else (n - 6) ** 2 + {"p": 1, "q": 0}[kind] - x

    space = {"n": sc.Integer(1, 9), "kind": sc.Choice(["p", "q"]), "x": sc.Real(0, 1)}
    result = drive(model, space, constraints={"rule": "x <= n / 8"})
    assert result.best.params == {"n": 6, "kind": "q", "x": pytest.approx(0.68, abs=0.08)}
    assert Surfaces.fit(result).feasible()["kind"] == ["p", "q"]


@pytest.mark.parametrize("how", ["crash", "condition"])
def test_an_axis_whose_end_fails_is_sampled_up_to_the_edge(how):
    def model(x):
        return None if x > 0.95 else {"a": (x - 0.8) ** 2, "b": (x - 0.7) ** 2}

    rules = {"edge": "x <= 0.95"} if how == "condition" else {}
    assert 0.7 < drive(model, LINE, constraints=rules, **TWO).best.params["x"] < 0.8


def test_a_centre_that_crashes_is_moved():
    result = drive(lambda x, y: None if 0.4 < x < 0.6 else concave(x, y), SQUARE, 100, **TWO)
    assert result.failed < 12
    assert result.best.params["y"] == pytest.approx(0.3, abs=0.01)
    assert Surfaces.fit(result).value("a", {"x": 0.8}) == pytest.approx(0.8)


@pytest.mark.parametrize("name", ["auto", "nsga2"])
def test_another_optimizers_runs_give_no_surfaces(name):
    with pytest.raises(sc.InputError, match="too few trials along the axes"):
        Surfaces.fit(drive(concave, SQUARE, 30, options={"name": name}, **TWO))


def test_a_misspelt_objective_is_refused():
    with pytest.raises(sc.InputError, match=r"optimizer\.weights\.A: is no objective"):
        drive(concave, SQUARE, options={"weights": {"A": 2}}, **TWO)
