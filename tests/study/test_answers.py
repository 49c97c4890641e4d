"""Objectives, constraints and starting points, through `optimize`."""

import os
import random

import pytest
from scipy import stats

import simcouple as sc

STEPS = {"n": sc.Integer(0, 10)}


@pytest.mark.parametrize(("goal", "best"), [("minimize", 0), ("maximize", 10), ({"target": 40}, 6)])
def test_each_sense_picks_its_point(goal, best):
    result = sc.optimize(lambda n: {"y": n * n, "z": 0}, STEPS, objectives={"y": goal})
    assert (result.best.params, result.stop_reason) == ({"n": best}, "space exhausted")


def test_constraints_on_outputs_choose_and_those_on_parameters_prevent():
    result = sc.optimize(
        lambda n: {"y": n, "load": 10 * n},
        STEPS,
        objectives={"y": "maximize"},
        constraints={"load": {"min": 20, "max": 75}, "even": "n % 2 == 0 and 1 / n > 0"},
    )
    assert result.best.params == {"n": 6}
    assert sorted(trial.params["n"] for trial in result.trials) == [2, 4, 6, 8, 10]


def test_with_nothing_feasible_there_is_no_best_but_a_closest():
    result = sc.optimize(lambda n: n, STEPS, constraints={"value": {"min": 50}})
    assert (result.best, result.closest.params) == (None, {"n": 10})


def test_constraints_that_exclude_everything_are_reported():
    with pytest.raises(sc.InputError, match="constraints: no design was found"):
        sc.optimize(lambda n: n, STEPS, constraints={"never": "n > 11"})


def test_the_front_is_what_brute_force_finds():
    def simulate(n, m):
        return {"a": (n * 7 + m * 3) % 11, "b": (n * n + m) % 13, "c": n + m}

    result = sc.optimize(
        simulate,
        {"n": sc.Integer(0, 7), "m": sc.Integer(0, 7)},
        objectives={"a": "minimize", "b": "maximize"},
        constraints={"c": {"min": 4}},
    )
    pairs = {(t.outputs["a"], t.outputs["b"]) for t in result.trials if t.outputs["c"] >= 4}
    front = {p for p in pairs if not any(q != p and q[0] <= p[0] and q[1] >= p[1] for q in pairs)}
    assert [(point.outputs["a"], point.outputs["b"]) for point in result.pareto] == sorted(front)
    assert result.best in result.pareto


def test_starting_points_come_first_also_when_added_later(tmp_path):
    space = {"x": sc.Real(0, 1), "kind": sc.Choice(["p", "q"], default="q")}
    how = {"store": tmp_path / "s.db", "workers": 2}
    starts = [{"x": 0.25}, {"x": 1, "kind": "p"}]
    first = sc.optimize(lambda x, kind: x, space, start=starts, evaluations=5, **how)
    assert [t.params for t in first.trials[:2]] == [{"x": 0.25, "kind": "q"}, {"x": 1, "kind": "p"}]
    more = sc.optimize(lambda x, kind: x, space, start=[*starts, {"x": 0.75}], evaluations=7, **how)
    assert (more.study, more.trials[5].params["x"]) == (1, 0.75)


def test_a_noisy_winner_is_reported_from_seeds_that_did_not_choose_it():
    def simulate(x, seed):
        return x * x + random.Random(seed).gauss(0, 1)

    result = sc.optimize(simulate, {"x": sc.Real(-2, 2)}, evaluations=100, workers=2)
    choosing = [trial for trial in result.trials if trial not in result.best.trials]
    assert result.best.replications == 10
    assert not {trial.seed for trial in result.best.trials} & {trial.seed for trial in choosing}
    assert all(0 < trial.seed < 2**31 for trial in result.trials)
    searched = [trial.seed for trial in choosing if trial.role == "search"]
    assert len(set(searched)) == len(searched) >= 75
    values = [trial.loss for trial in result.best.trials]
    plain, (low, high) = stats.ttest_1samp(values, 0).confidence_interval(), result.best.interval
    assert low - 1e-9 <= plain.low < plain.high <= high + 1e-9
    assert high - low < 2 * (plain.high - plain.low)


def test_replication_k_of_every_point_has_the_same_seed():
    class HeadToHead(sc.Optimizer):
        def ask(self, n):
            return (sc.Proposal({"n": self.history.count % 2}, "replicate") for _ in range(n))

    study = sc.Study(STEPS, optimizer=HeadToHead, stochastic=True)
    seeds = [trial.seed for trial in study.ask(6)]
    assert seeds[0::2] == seeds[1::2]
    assert len(set(seeds)) == 3


def test_estimates_and_series_survive_the_store(tmp_path):
    def simulate(n):
        return {"mean": sc.Estimate(n, 0.5), "level": sc.Series([0, 2], [5, n])}

    how = {"objectives": {"level": "minimize"}, "store": tmp_path / "s.db"}
    sc.optimize(simulate, {"n": 3}, **how)
    [trial] = sc.optimize(simulate, {"n": 3}, **how).trials
    assert (trial.errors, trial.series) == ({"mean": 0.5}, {"level": sc.Series([0, 2], [5, 3])})


def test_without_a_store_nothing_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def simulate(n, workdir):
        print("a log")
        return (workdir / "file").write_text("text")

    assert sc.optimize(simulate, STEPS).failed == 0
    assert os.listdir(tmp_path) == []


def test_ctrl_c_hands_over_what_was_found_even_without_a_store():
    class Impatient(sc.Optimizer):
        def ask(self, n):
            if self.history.count == 3:
                raise KeyboardInterrupt
            yield self.random_point()

    with pytest.raises(KeyboardInterrupt) as interrupt:
        sc.optimize(lambda n: n, STEPS, optimizer=Impatient, workers=1)
    assert interrupt.value.result.evaluations == 3


@pytest.mark.parametrize(
    ("proposals", "message"),
    [
        ([{"n": 11}], "n: 11 is outside"),
        ([3], "neither a dict"),
        ([{"n": 1}, {"n": 2}], "gave more"),
    ],
)
def test_a_faulty_optimizer_is_named(proposals, message):
    class Faulty(sc.Optimizer):
        def ask(self, n):
            return proposals

    with pytest.raises(sc.StudyError, match=f"faulty is faulty: .*{message}"):
        sc.Study(STEPS, optimizer=Faulty).ask(1)


def test_an_optimizer_that_cannot_be_replayed_still_resumes(tmp_path):
    class Unseeded(sc.Optimizer):
        def ask(self, n):
            return [{"x": random.random()} for _ in range(n)]

    how = {"optimizer": Unseeded, "store": tmp_path / "s.db"}
    results = [
        sc.optimize(lambda x: x, {"x": sc.Real(0, 1)}, evaluations=n, **how) for n in (4, 7, 9)
    ]
    assert [result.simulated for result in results] == [4, 3, 2]
    assert results[2].trials[:4] == results[1].trials[:4]
