"""A trial is made of runs: one for each case, scheduled, cached, retried and resumed singly."""

import json
import signal

import pytest

import simcouple as sc
from support import wait_for

MODEL = """
    import os, time

    def simulate(x, load, angle=0):
        with open("calls", "a") as calls:
            print(x, load, file=calls)
        while os.path.exists(f"hold-{load}"):
            time.sleep(0.02)
        if os.path.exists(f"fail-{load}") and x > 0.5:
            raise RuntimeError("diverged")
        if os.path.exists(f"once-{load}"):
            os.remove(f"once-{load}")
            raise RuntimeError("a hiccup")
        scale = float(open("scale").read()) if os.path.exists("scale") else 1
        return {"stress": scale * load / (1 + x), "volume": x}
"""
TABLES = """
    [cases]
    lift = { load = 300 }
    wind = { load = 100 }
    [formulas]
    mass = "volume.lift * 8"
    worst = "max(stress)"
    [objectives]
    mass = "minimize"
    [constraints]
    stress = { max = 200 }
"""


@pytest.fixture
def beam(project):
    project.python_study(MODEL, TABLES)
    return project


def calls(project):
    return [tuple(map(float, line.split())) for line in project.lines("calls")]


def test_each_design_runs_once_in_each_case_and_the_limit_holds_in_all(beam):
    result = beam.run()
    assert (result.evaluations, result.simulated, len(set(calls(beam)))) == (6, 12, 12)
    for trial in result.trials:
        x = trial.params["x"]
        assert trial.outputs["stress.wind"] == 100 / (1 + x)
        assert trial.outputs["worst"] == 300 / (1 + x)
        assert trial.feasible == (x >= 0.5)
    assert result.best.params["x"] == min(x for x, _ in calls(beam) if x >= 0.5)
    assert beam.json("status")["best"] == result.to_dict()["best"]


def test_a_third_case_pays_for_that_case_alone(beam):
    beam.run()
    beam.edit("study.toml", "[formulas]", "snow = { load = 350, angle = 5 }\n[formulas]")
    result = beam.run()
    assert (result.simulated, result.cached) == (6, 12)
    assert {load for _, load in calls(beam)[12:]} == {350}


def test_a_model_based_search_completes_its_best_designs_first(beam):
    beam.edit("study.toml", '"random"', '"auto"')
    best = beam.run(evaluations=12, workers=1).best.params
    beam.edit("study.toml", "[formulas]", "snow = { load = 50 }\n[formulas]")
    result = beam.run(evaluations=1, workers=1)
    assert (result.simulated, result.cached, result.best.params) == (1, 2, best)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("* 8", "* 7.85"),
        ("max = 200", "max = 170"),
        ('mass = "minimize"', 'worst = "minimize"'),
        ("wind = { load = 100 }", ""),
        ("wind =", "gust ="),
    ],
)
def test_editing_what_follows_the_runs_costs_none(beam, old, new):
    beam.run()
    beam.edit("study.toml", old, new)
    result = beam.run(seed=0)
    assert (result.study, result.simulated, len(calls(beam))) == (2, 0, 12)
    other_seed = beam.run(seed=1, evaluations=1)
    assert len(other_seed.earlier) == 6


def test_a_misspelt_name_is_refused_before_any_run_once_the_outputs_are_known(beam):
    beam.run(evaluations=1)
    beam.edit("study.toml", "volume.lift", "volme.lift")
    with pytest.raises(
        sc.InputError, match=r"formulas.mass: 'volme.lift' .* Did you mean 'volume.l"
    ):
        beam.run()
    assert len(calls(beam)) == 2


def test_after_a_failed_case_the_waiting_ones_are_not_started(beam):
    beam.write("fail-300", "")
    result = beam.run(workers=1)
    failed = [trial for trial in result.trials if not trial.ok]
    assert failed and all(trial.failure == "case lift: RuntimeError: diverged" for trial in failed)
    assert not [x for x, load in calls(beam) if load == 100 and x > 0.5]


def test_retrying_makes_only_the_run_that_failed(beam):
    beam.write("fail-100", "")
    failed = beam.run(workers=1).failed
    (beam.folder / "fail-100").unlink()
    result = beam.run(retry_failed=True)
    assert failed and (result.failed, result.simulated, result.cached) == (0, failed, failed)
    beam.write("once-100", "")
    before = len(calls(beam))
    assert beam.run(evaluations=7, retries=1).failed == 0
    assert sorted(load for _, load in calls(beam)[before:]) == [100, 100, 300]


def test_the_cases_of_one_trial_run_side_by_side_and_resume_singly(beam):
    hold = beam.write("hold-300", "")
    process = beam.start("--evaluations", 1)
    wait_for(lambda: len(calls(beam)) == 2)
    wait_for(lambda: _stored_runs(beam) == 1)
    process.send_signal(signal.SIGKILL)
    process.wait()
    hold.unlink()
    result = beam.run(evaluations=1)
    assert (result.evaluations, result.simulated, result.cached) == (1, 1, 1)


def _stored_runs(project):
    from simcouple.storage.store import Store

    with Store(project.folder / "study.db", write=False) as store:
        return store.cache.revision()


def test_a_formula_that_is_undefined_fails_the_trial_and_keeps_its_runs(beam):
    beam.edit("study.toml", "volume.lift * 8", "sqrt(volume.lift - 0.5)")
    result = beam.run()
    assert 0 < result.failed < 6 and len(calls(beam)) == 12
    beam.edit("study.toml", "sqrt(", "abs(")
    result = beam.run()
    assert (result.failed, result.simulated) == (0, 0)


def test_all_cases_of_a_noisy_trial_share_its_seed():
    cases = {"a": {"load": 1}, "b": {"load": 2}}
    result = sc.optimize(
        lambda x, load, seed: {"seed": seed},
        {"x": sc.Real(0, 1)},
        cases=cases,
        objectives={"seed.a": "minimize"},
        optimizer="random",
        evaluations=3,
        workers=1,
    )
    assert all(t.outputs == {"seed.a": t.seed, "seed.b": t.seed} for t in result.trials)


def test_an_offline_study_replays_each_case_and_computes_the_formulas(beam):
    live = beam.run()
    replayed = beam.run(offline=True)
    assert [t.outputs for t in replayed.trials] == [t.outputs for t in live.trials]
    assert (replayed.cached, replayed.approximated) == (12, 0)
    between = beam.run(offline=True, seed=5, executor="virtual")
    assert between.approximated == 6
    assert between.virtual_time < sum(trial.duration for trial in between.trials)
    assert between.utilization <= 1
    assert all(t.outputs["mass"] == 8 * t.outputs["volume.lift"] for t in between.trials)
    assert len(calls(beam)) == 12


def test_a_corrected_or_withdrawn_run_reaches_the_trial(beam):
    trial = beam.run().trials[0]
    beam.write("scale", "2")
    report = beam.json("eval", "--set", f"x={trial.params['x']!r}")
    assert report["outputs"]["worst"] == 2 * trial.outputs["worst"]
    assert beam.run().trials[0].outputs == report["outputs"]
    beam.cli("cache", "forget", "study.toml", "--trial", 1, "--case", "wind")
    result = beam.run()
    assert (result.simulated, result.cached, calls(beam)[-1][1]) == (1, 1, 100)


def test_a_merged_store_has_the_trials_with_their_runs(beam):
    best = beam.run().to_dict()["best"]
    sc.merge_stores(beam.folder / "other.db", beam.folder / "study.db")
    assert json.loads(beam.cli("status", "other.db", "--json").stdout)["best"] == best


def test_ask_and_tell_takes_the_outputs_by_case(tmp_path):
    def study():
        tables = {"cases": {"a": {"load": 1}, "b": {"load": 2}}, "formulas": {"f": "max(y)"}}
        return sc.Study({"x": sc.Real(0, 1)}, objectives={"f": "minimize"}, **tables, store=store)

    store = tmp_path / "s.db"
    first = study()
    trials = first.ask(4)
    with pytest.raises(sc.InputError, match="the case 'b' is missing"):
        first.tell(trials[0], {"a": 1})
    told = [{"a": 1, "b": 5}, {"y.a": 3, "y.b": 2}, {"a": {"y": 1}, "b": None}, None]
    for trial, outputs in zip(trials, told, strict=True):
        first.tell(trial, outputs)
    assert [trial.outputs.get("f") for trial in study().trials] == [5, 3, None, None]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("load = 100", "load = 300", "cases.wind: has the same inputs as 'lift'"),
        ("load = 100", "load = 100, x = 1", "cases.wind.x: is a parameter that the study varies"),
        ("load = 100", "lod = 100", "cases.wind.lod: simulate.* Did you mean 'load'"),
        ("wind =", '"wind 2" =', "must be made of letters"),
        ("{ load = 100 }", "100", "cases.wind: must be a table"),
    ],
)
def test_a_mistake_in_the_cases_is_refused_by_its_key(beam, old, new, message):
    beam.edit("study.toml", old, new)
    with pytest.raises(sc.InputError, match=message):
        beam.run()


def test_earlier_runs_find_their_case_when_one_leaves_a_fixed_parameter_alone(beam):
    beam.edit("study.toml", "[optimizer]", "load = 300\n[optimizer]")
    beam.edit("study.toml", "lift = { load = 300 }", "lift = {}")
    beam.run()
    assert len(beam.run(seed=1, evaluations=1).earlier) == 6
