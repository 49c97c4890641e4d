"""A new study's answer is never worse than the stored results that lie in its space."""

import csv
import io
import random

import pytest

import simcouple as sc
from simcouple.reporting.budget_advice import budget_advice
from simcouple.reporting.study_data import StudyData

FRONT = "def simulate(n):\n    return {'cost': n, 'delay': 100 / n}"


def bowl(x):
    return {"value": (x - 0.3) ** 2, "load": x}


@pytest.mark.parametrize("optimizer", ["auto", "random", "sobol", "grid", "ea", "annealing"])
def test_the_best_is_at_least_the_stored_one(tmp_path, optimizer):
    how = {"store": tmp_path / "s.db", "objectives": {"value": "minimize"}, "workers": 1}
    sc.optimize(bowl, {"x": sc.Real(0, 1)}, start=[{"x": 0.3}, {"x": 0.41}], evaluations=2, **how)
    how |= {"optimizer": optimizer, "evaluations": 3}
    assert sc.optimize(bowl, {"x": sc.Real(0, 9)}, **how).best.params == {"x": 0.3}
    limited = sc.optimize(bowl, {"x": sc.Real(0, 9)}, constraints={"load": {"min": 0.4}}, **how)
    assert limited.best.outputs["value"] <= 0.11**2
    assert limited.best.params["x"] >= 0.4
    assert sc.optimize(bowl, {"x": sc.Real(2, 9)}, **how).best.params["x"] >= 2
    alone = sc.optimize(bowl, {"x": sc.Real(0, 8)}, warm_start=False, **how)
    assert (alone.earlier, alone.best.trials[0] in alone.trials) == ([], True)


def test_stored_results_leave_a_space_filling_design_as_it_is(tmp_path):
    how = {"objectives": {"value": "minimize"}, "evaluations": 4, "workers": 1}
    sc.optimize(bowl, {"x": sc.Real(0, 1)}, store=tmp_path / "s.db", **how)
    designs = [
        [
            t.params
            for t in sc.optimize(
                bowl, {"x": sc.Real(0, 1)}, optimizer="sobol", store=s, **how
            ).trials
        ]
        for s in (tmp_path / "s.db", None)
    ]
    assert designs[0] == designs[1]


def test_a_result_of_eval_can_be_the_best_but_steers_nothing(project):
    project.python_study("def simulate(x): return (x - 0.123) ** 2", 'mode = "sync"')
    project.edit("study.toml", "random", "auto")
    project.cli("eval", "study.toml", "--set", "x=0.123")
    result, alone = project.run(), project.run(store=project.folder / "other.db")
    assert result.best.params == {"x": 0.123}
    assert [t.params for t in result.trials] == [t.params for t in alone.trials]


def test_a_widened_bound_keeps_the_whole_front(project):
    project.python_study(FRONT, '[objectives]\ncost = "minimize"\ndelay = "minimize"')
    project.edit(
        "study.toml", "x = { low = 0.0, high = 1.0", 'n = { type = "int", low = 1, high = 30'
    )
    project.edit("study.toml", "random", "auto")
    project.run(evaluations=40)
    project.edit("study.toml", "high = 30", "high = 32")
    result, whole = project.json("run", "--evaluations", 40), list(range(1, 33))
    assert (result["simulated"], result["stop_reason"]) == (2, "space exhausted")
    assert [point["params"]["n"] for point in result["pareto"]] == whole
    assert project.json("status")["pareto"] == result["pareto"]
    rows = csv.DictReader(io.StringIO(project.cli("export", "study.toml").stdout))
    assert sorted(int(row["n"]) for row in rows if row["pareto"] == "true") == whole
    assert "32 designs that no other" in sc.report(project.folder / "study.toml").html


def test_a_noisy_run_that_comes_back_from_the_cache_counts_once(tmp_path):
    def simulate(n, seed):
        return n + random.Random(seed).random()

    how = {"store": tmp_path / "s.db", "workers": 1, "evaluations": 6}
    fixed = {"name": "fixed", "optimizer": "grid", "replications": 3}
    first = sc.optimize(simulate, {"n": sc.Integer(0, 1)}, optimizer=fixed, **how)
    second = sc.optimize(simulate, {"n": sc.Integer(0, 5)}, optimizer=fixed, **how)
    assert (second.simulated, second.best.replications) == (0, 3)
    assert second.best.outputs == first.best.outputs
    third = sc.optimize(
        simulate, {"n": sc.Integer(0, 500)}, optimizer=fixed, seed=1, start={"n": 99}, **how
    )
    assert third.best.params == {"n": 0}


@pytest.mark.parametrize("before", [12, sc.Integer(11, 13)])
def test_a_whole_number_lies_in_a_range_of_real_ones(tmp_path, before):
    def simulate(n):
        return abs(n - 12)

    how = {"optimizer": "random", "evaluations": 3, "store": tmp_path / "study.db"}
    sc.optimize(simulate, {"n": before}, **how)
    assert sc.optimize(simulate, {"n": sc.Real(5, 30)}, **how).best.outputs == {"value": 0}


def test_a_stored_result_that_is_met_again_is_no_new_gain(tmp_path):
    def simulate(n):
        return abs(n - 95)

    how = {"optimizer": "grid", "store": tmp_path / "study.db"}
    sc.optimize(simulate, {"n": sc.Integer(95, 96)}, **how)
    wider = sc.optimize(simulate, {"n": sc.Real(0, 95)}, evaluations=20, **how)
    assert wider.trials[-1].params == {"n": 95}
    assert "brought no improvement" in budget_advice(StudyData(wider))[1]
