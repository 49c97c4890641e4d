"""Multi-objective studies, and the expected hypervolume improvement."""

import csv
import io
import logging
import random

import moocore
import numpy as np
import pytest

import simcouple as sc
from fronts import DEVELOPMENT
from simcouple_plugins.pareto.hypervolume_improvement import (
    ExpectedHypervolumeImprovement,
    undominated_boxes,
)
from simcouple_plugins.surrogates.additive_kriging import AdditiveKriging
from simcouple_plugins.surrogates.kriging_posterior import Kriging

TWO = {"objectives": {"a": "minimize", "b": "minimize"}}
SQUARE = dict.fromkeys("xy", sc.Real(0, 1))


def drive(function, space, evaluations, batch=4, **how):
    study = sc.Study(space, evaluations=evaluations, batch=batch, **how)
    while trials := study.ask(batch):
        for trial in trials:
            study.tell(trial, function(trial.params))
    return study.result


def trade(p):
    return {"a": p["x"] + (p["y"] - 0.3) ** 2, "b": 1 - p["x"] + (p["y"] - 0.3) ** 2}


def gap(problem, result):
    return problem.gap(np.array([[*trial.params.values()] for trial in result.trials]))


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_boxes_tile_what_is_not_dominated(size):
    front = np.random.default_rng(size).random((25, size)).round(1)  # With ties, and dominated.
    low, high = undominated_boxes(front, np.ones(size))
    free = (high - low.clip(0)).prod(axis=1).sum()
    assert free == pytest.approx(1 - moocore.hypervolume(front, ref=np.ones(size)))


@pytest.mark.parametrize("kind", [Kriging, AdditiveKriging])
def test_the_expected_gain_agrees_with_sampling_and_its_gradient_with_differences(kind):
    rng = np.random.default_rng(0)
    x, y = rng.random((9, 2)), rng.random((9, 3))
    models = [kind().attach(sc.Space(SQUARE), rng) for _ in range(3)]
    for model, column in zip(models, y.T, strict=True):
        model.fit(x, column + x[:, 0])
    front, reference, at = y[:5] + 0.6, np.full(3, 2.0), np.array([[0.15, 0.45]])
    score = ExpectedHypervolumeImprovement(models, front, reference, exploration=0.8)
    means, deviations = np.array([model.predict(at) for model in models])[..., 0].T
    draws = rng.normal(means, 0.8 * deviations, (8000, 3))
    volumes = [moocore.hypervolume(np.vstack([front, draw]), ref=reference) for draw in draws]
    gain = np.mean(volumes) - moocore.hypervolume(front, ref=reference)
    assert np.exp(score(at)[0]) == pytest.approx(gain, rel=0.03)
    differences = (score(at + 1e-6 * np.eye(2)) - score(at - 1e-6 * np.eye(2))) / 2e-6
    assert score.slopes(at)[1][0] == pytest.approx(differences, rel=1e-3)


@pytest.mark.parametrize("name", ["fonseca", "tanaka", "sphere4"])
def test_auto_finds_more_of_a_front_than_nsga2(name):
    problem = DEVELOPMENT[name]
    ours, theirs = (
        gap(
            problem, drive(problem.outputs, problem.space, 60, optimizer=optimizer, **problem.goals)
        )
        for optimizer in ("auto", "nsga2")
    )
    assert ours < 0.7 * theirs


def test_nsga2_converges_with_a_large_budget(caplog):
    problem = DEVELOPMENT["fonseca"]
    with caplog.at_level(logging.INFO):
        result = drive(problem.outputs, problem.space, 2400, batch=20, **problem.goals)
    assert "NSGA-II" in caplog.text
    assert gap(problem, result) < 0.03


def test_auto_takes_mixed_spaces_crashes_rules_and_other_senses():
    def model(p):
        if p["x"] > 0.9:
            return None
        waste = (p["n"] - 4) ** 2 / 10 + {"p": 1, "q": 0, "r": 0.5}[p["kind"]]
        return {"gain": p["x"] - waste, "level": 3 + p["x"] + waste}

    space = {"x": sc.Real(0, 1), "n": sc.Integer(1, 9), "kind": sc.Choice(list("pqr"))}
    goals = {"objectives": {"gain": "maximize", "level": {"target": 3}}}
    result = drive(model, space, 60, constraints={"rule": "x >= 0.1"}, **goals)
    assert len(result.pareto) > 15
    assert {(point.params["n"], point.params["kind"]) for point in result.pareto} == {(4, "q")}
    assert result.failed < 12


def test_running_points_keep_proposals_apart_along_the_front():
    study = sc.Study(SQUARE, evaluations=60, batch=8, **TWO)
    for trial in study.ask(16):
        study.tell(trial, trade(trial.params))
    assert np.diff(sorted(trial.params["x"] for trial in study.ask(8))).min() > 0.01


def test_a_noisy_front_is_of_estimated_means_and_its_compromise_is_confirmed():
    rng = random.Random(0)

    def noisy(p):
        return {name: value + rng.gauss(0, 0.1) for name, value in trade(p).items()}

    result = drive(noisy, SQUARE, 100, stochastic=True, **TWO)
    misses = [p.outputs[name] - trade(p.params)[name] for p in result.pareto for name in "ab"]
    assert len(result.pareto) > 15
    raw = [t.outputs[name] - trade(t.params)[name] for t in result.trials for name in "ab"]
    assert np.abs(misses).mean() < 0.6 * np.abs(raw).mean()
    assert np.mean(misses) > -0.03  # A front of single runs lies about 0.1 too low.
    assert {trial.role for trial in result.best.trials} == {"confirm"}
    assert (list(result.best.intervals), result.best.interval) == (["a", "b"], None)


def test_the_hypervolume_is_measured_in_the_objectives_own_senses():
    points = {0: {"a": 1, "b": 10}, 1: {"a": 3, "b": 30}, 2: {"a": 4, "b": 20}}
    goals = {"objectives": {"a": "minimize", "b": "maximize"}}
    result = drive(lambda p: points[p["n"]], {"n": sc.Integer(0, 2)}, 3, **goals)
    assert result.hypervolume_from({"a": 5, "b": 0}) == 4 * 10 + 2 * 20
    assert result.reference == pytest.approx({"a": 3.2, "b": 8})
    assert result.hypervolume == pytest.approx(2.2 * 2 + 0.2 * 20)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_summary_and_the_exports_have_front_volume_and_compromise(project, noise):
    simulator = f'name = "benchmark"\nfunction = "binh-korn"\nnoise = {noise}'
    project.write("study.toml", f"[simulator]\n{simulator}\n[run]\nevaluations = 30")
    printed, status = project.cli("run", "study.toml").stdout, project.json("status")
    assert f"Pareto front ({len(status['pareto'])} designs" in printed
    assert f"Hypervolume: {status['hypervolume']:.6g}, measured from f1 = " in printed
    assert "Suggested compromise: f1 = " in printed
    assert ("estimated means" in printed and "95% intervals" in printed) == bool(noise)
    assert project.json("export")["hypervolume"] == status["hypervolume"]
    rows = list(csv.DictReader(io.StringIO(project.cli("export", "study.toml").stdout)))
    chosen = {float(row["x1"]) for row in rows if row["compromise"] == "true"}
    assert chosen == {status["best"]["params"]["x1"]}
    assert float(rows[0]["hypervolume"]) == status["hypervolume"]


def test_a_resumed_front_takes_the_same_course(tmp_path):
    def go(stop, **store):
        with sc.Study(SQUARE, evaluations=28, batch=4, **TWO, **store) as study:
            while len(study.trials) < stop:
                for trial in study.ask(4):
                    study.tell(trial, trade(trial.params))
            return [trial.params for trial in study.trials]

    go(16, store=tmp_path / "a.db")
    assert go(28, store=tmp_path / "a.db") == go(28)
