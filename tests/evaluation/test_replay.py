"""Runs that answer from the store."""

import csv
import io
import itertools
import shutil
import sqlite3

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import simcouple as sc
from support import course

PLANE = """
[parameters]
x = { low = 0, high = 4 }
y = { low = 0, high = 2 }
[optimizer]
name = "random"
[run]
evaluations = 30
"""


def stored(project, rows, study=PLANE, header="x,y,value"):
    project.write("study.toml", study)
    project.write("table.csv", "\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    sc.import_table(project.folder / "study.toml", project.folder / "table.csv", decimal=".")


def bumpy(x, y):
    return np.sin(2 * x) * y**2 + x


GRID = [0, 0.5, 1, 2.5, 4], [0, 1, 2]
SCAN = [(x, y, bumpy(x, y)) for x, y in itertools.product(*GRID)]


@pytest.mark.parametrize("strays", [[], [(0.123, 0.456, 9), (3.3, 1, 9)]], ids=["clean", "strays"])
def test_a_grid_is_interpolated_as_scipy_does(project, strays):
    stored(project, SCAN + strays)
    reference = RegularGridInterpolator(GRID, np.reshape([row[2] for row in SCAN], (5, 3)))
    result = project.run(offline=True)
    assert (result.approximated, result.simulated, result.cached) == (30, 0, 0)
    for trial in result.trials:
        x, y = trial.params.values()
        assert trial.loss == pytest.approx(float(reference((x, y))))
        gaps = [np.hypot((x - a) / 4, (y - b) / 2) for a, b, _ in SCAN + strays]
        assert trial.distance == pytest.approx(min(gaps))


def test_nearest_gives_a_stored_value_and_error_stops(project):
    stored(project, SCAN)
    for trial in project.run(offline=True, on_miss="nearest").trials:
        x, y = trial.params.values()
        closest = min(SCAN, key=lambda row: np.hypot((x - row[0]) / 4, (y - row[1]) / 2))
        assert (trial.loss, trial.approximated) == (closest[2], True)
    printed = project.cli("run", "study.toml", "--offline", "--on-miss", "error", status=1).stderr
    assert "no result at {'x'" in printed


@pytest.mark.parametrize("size", [300, 3000])
def test_scattered_and_mixed_data_is_interpolated_better_than_by_its_nearest(project, size):
    rng = np.random.default_rng(0)
    offsets = {"a": 0, "b": 3}
    points = zip(4 * rng.random(size), 2 * rng.random(size), itertools.cycle("ab"))
    study = PLANE.replace("[optimizer]", 'kind = { choices = ["a", "b"] }\n[optimizer]')
    stored(
        project, [(x, y, k, bumpy(x, y) + offsets[k]) for x, y, k in points], study, "x,y,kind,f"
    )

    def error(on_miss):
        trials = project.run(offline=True, on_miss=on_miss).trials
        truth = [bumpy(t.params["x"], t.params["y"]) + offsets[t.params["kind"]] for t in trials]
        return np.median(np.abs(np.subtract(truth, [trial.loss for trial in trials])))

    assert error("interpolate") < error("nearest") / 5


@pytest.mark.parametrize(
    "rows",
    [SCAN[:1], [(x, x / 2, x) for x in range(5)], SCAN[1:], [*SCAN[2:], (1 + 1e-13, 1, 7)]],
    ids=["one point", "on a line", "a hole", "nearly equal"],
)
def test_awkward_data_still_answers_within_its_range(project, rows):
    stored(project, rows)
    values = [row[2] for row in rows]
    losses = [trial.loss for trial in project.run(offline=True).trials]
    assert min(values) - 1e-9 <= min(losses) <= max(losses) <= max(values) + 1e-9


def test_an_approximation_is_marked_everywhere(project):
    stored(project, SCAN)
    ran = project.cli("run", "study.toml", "--offline")
    for text in (ran.stdout, ran.stderr, project.cli("status", "study.toml").stdout):
        assert "30 approximated" in text
        assert "(approximated" in text
    best = project.json("status")["best"]
    assert best["approximated"]
    assert best["distance"] > 0
    rows = list(csv.DictReader(io.StringIO(project.cli("export", "study.toml").stdout)))
    assert {(row["approximated"], row["replayed"]) for row in rows} == {("true", "interpolated")}
    assert all(trial["distance"] > 0 for trial in project.json("export")["trials"])


@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_an_approximation_never_enters_the_cache(project, name):
    project.python_study("def simulate(x): return x * x")
    project.run(seed=1)
    assert project.run(offline=True).approximated == 6
    project.cli("export", "study.toml", "-o", name)
    refusal = project.cli("cache", "import", "study.toml", name, status=2).stderr
    assert "made up by an offline run" in refusal
    live = project.run()
    assert (live.simulated, live.offline) == (6, False)
    assert all(trial.loss == trial.params["x"] ** 2 for trial in live.trials)


NOISY = """
import random
def simulate(x, seed):
    if 0.6 < x < 0.8:
        raise RuntimeError("diverged")
    return (x - 0.3) ** 2 + random.Random(seed).gauss(0, 0.01)
"""


@pytest.mark.parametrize(
    "optimizer", ['"auto"', '"lhs"', '"multiphase"\nfidelity = [{ fresh_process = true }]']
)
def test_a_sync_study_takes_the_same_course_offline(project, optimizer):
    """Although it had failures and a warm start, was extended, and had other workers."""
    project.python_study(NOISY, 'mode = "sync"\n[[start]]\nx = 0.7')
    project.run(seed=9)
    project.edit("study.toml", '"random"', optimizer)
    project.run(evaluations=20, workers=3)
    live = project.run(evaluations=40)
    project.run(seed=8)
    replayed = project.run(evaluations=40, offline=True, on_miss="error", workers=7)
    assert course(replayed) == course(live)
    assert (replayed.failed, replayed.best.interval) == (live.failed, live.best.interval)
    assert replayed.study != live.study
    assert live.failed > 0 == replayed.approximated


def test_a_noisy_point_is_answered_from_its_replications(project):
    study = "[simulator]\nstochastic = true\n[parameters]\nx = { low = 0, high = 1, step = 1 }\n"
    stored(project, [(0, 10), (0, 11), (0, 12), (1, 20), (1, 21)], study, "x,value")
    result = project.run(offline=True, on_miss="error", evaluations=60)
    project.write("study.toml", study + '[optimizer]\nname = "fixed"\nreplications = 30')
    evenly = project.run(offline=True, on_miss="error", evaluations=60)
    assert {(t.params["x"], t.loss) for t in evenly.trials} == {
        (0, 10), (0, 11), (0, 12), (1, 20), (1, 21),
    }  # fmt: skip
    assert (result.approximated, result.best.params, result.best.interval) == (0, {"x": 0}, None)


def test_interpolation_keeps_the_noise(project):
    study = "[simulator]\nstochastic = true\n[parameters]\nx = { low = 0, high = 1 }\n"
    stored(project, [(x, 10 * x + luck) for x in (0, 1) for luck in (-1, 1)], study, "x,value")
    trials = project.run(offline=True).trials
    assert {round(trial.loss - 10 * trial.params["x"], 9) for trial in trials} == {-1, 1}


SOLVER = '#!/bin/sh\necho "$1" >> "$CALLS"\necho "$1"\n'


@pytest.mark.parametrize("command", ["solve", "./solve"])
def test_a_machine_without_the_program_replays(project, tmp_path, command):
    solver = project.write("solve", SOLVER)
    project.command_study(f'command = "{command} {{{{ x }}}}"\nversion = "{command} 1"')
    env = {"PATH": f"{project.folder}:/usr/bin:/bin", "CALLS": str(tmp_path / "calls")}
    live = project.json("run", env=env)
    (tmp_path / "calls").unlink()
    project.json("run", "--offline", "--seed", "3", env=env)
    assert not (tmp_path / "calls").exists()
    solver.unlink()
    shutil.rmtree(project.folder / "study.runs")
    assert project.json("run", "--offline")["best"]["outputs"] == live["best"]["outputs"]


def test_a_machine_without_the_models_library_replays_and_imports(project, tmp_path):
    (tmp_path / "licensed.py").write_text("K = 2")
    project.python_study("import licensed\ndef simulate(x): return licensed.K * x")
    with_library = {"PYTHONPATH": str(tmp_path)}
    live = project.json("run", env=with_library)
    done = project.cli("run", "study.toml", "--offline")
    assert "cannot be loaded here" in done.stderr
    assert f"{live['best']['outputs']['value']:.6g}" in done.stdout
    project.write("more.csv", "x,value\n0,-5")
    project.cli("cache", "import", "study.toml", "more.csv")
    project.edit("study.toml", "[run]", "[[start]]\nx = 0\n[run]")
    assert project.json("run", "--seed", "5", env=with_library)["best"]["outputs"] == {"value": -5}


def test_a_simulators_own_parameters_are_remembered(project):
    project.write(
        "plugins.py",
        """
        import simcouple as sc
        class Spring(sc.Simulator):
            def parameters(self): return {"k": sc.Real(1, 9, default=2)}
            def objectives(self): return {"force": "maximize"}
            def simulate(self, run): return {"force": run.params["k"], "mass": 1}
        def simcouple_simulators(): return {"spring": Spring}
        """,
    )
    project.write(
        "study.toml",
        'plugins = ["plugins.py"]\nsimulator.name = "spring"\nrun.mode = "sync"\n[[start]]',
    )
    live = project.run(evaluations=8)
    project.write("plugins.py", "import not_installed")
    assert course(project.run(evaluations=8, offline=True)) == course(live)


def test_an_edited_model_is_not_replayed(project):
    project.python_study("def simulate(x): return x")
    with pytest.raises(sc.InputError, match="no store to replay"):
        project.run(offline=True)
    project.run()
    project.edit("model.py", "return x", "return -x")
    with pytest.raises(sc.InputError, match=r"no results of this model.*differs in: simulate"):
        project.run(offline=True)


def test_new_data_is_a_new_offline_study(project):
    stored(project, SCAN)
    first = project.run(offline=True)
    assert project.run(offline=True).study == first.study
    stored(project, [(x, y, value + 1) for x, y, value in SCAN])
    assert project.run(offline=True).best.losses[0] == pytest.approx(first.best.losses[0] + 1)
    with sqlite3.connect(project.folder / "study.db") as db:
        assert db.execute("SELECT DISTINCT source FROM results").fetchall() == [("import",)]


def test_a_function_replays_from_python(tmp_path):
    how = {"store": tmp_path / "s.db", "evaluations": 5, "optimizer": "sobol"}
    live, again = (
        sc.optimize(lambda x: x, {"x": sc.Real(0, 1)}, offline=offline, **how)
        for offline in (False, True)
    )
    assert (course(again), again.cached) == (course(live), 5)


class TestVirtualClock:
    DURATIONS = (5, 1, 1, 1, 4, 1, 2, 3)

    @pytest.fixture(autouse=True)
    def scan(self, project):
        study = (
            '[parameters]\nx = { low = 0, high = 7, type = "int" }\n[optimizer]\nname = "grid"\n'
        )
        rows = [(x, x, 3600 * hours) for x, hours in enumerate(self.DURATIONS)]
        stored(project, rows, study, "x,value,duration")

    @pytest.mark.parametrize(
        ("workers", "mode", "hours"),
        [(1, "async", 18), (2, "async", 10), (2, "sync", 13), (4, "sync", 9), (64, "async", 5)],
    )
    def test_time_is_that_of_the_schedule_worked_out_by_hand(self, project, workers, mode, hours):
        result = project.run(offline=True, executor="virtual", workers=workers, mode=mode)
        assert result.virtual_time == 3600 * hours
        assert result.utilization == pytest.approx(18 / (hours * workers))

    def test_each_question_gets_its_own_answer(self, project):
        flags = ("run", "study.toml", "--offline", "--executor", "virtual", "--workers", "2")
        assert "take 10 h, with 90% of them busy" in project.cli(*flags).stdout
        assert "take 13 h" in project.cli(*flags, "--mode", "sync").stdout
        assert project.json("status")["virtual_time"] == 13 * 3600

    def test_limits_go_by_it_and_a_stopped_run_goes_on(self, project):
        how = {"offline": True, "executor": "virtual", "workers": 1, "timeout": 4.5 * 3600}
        first = project.run(time_limit=6 * 3600, **how)
        assert (first.stop_reason, first.trials[0].status) == ("time limit reached", "timeout")
        assert project.run(**how).virtual_time == 17.5 * 3600

    def test_thinking_adds_real_time(self, project):
        executor = {"name": "virtual", "thinking": True}
        assert 0 < project.run(offline=True, executor=executor, workers=1).virtual_time - 64800 < 60

    def test_it_needs_durations_and_an_offline_run(self, project):
        project.python_study("def simulate(x): return x")
        with pytest.raises(sc.InputError, match="Add --offline"):
            project.run(executor="virtual")
        (project.folder / "study.db").unlink()
        stored(project, SCAN)
        with pytest.raises(sc.InputError, match="needs recorded durations"):
            project.run(offline=True, executor="virtual")


COARSE = """
import simcouple as sc

class Mesh(sc.Simulator):
    class Options(sc.Simulator.Options):
        bias: float = 0

    def simulate(self, run):
        return run.params["x"] + self.options.bias
"""


@pytest.mark.parametrize("has_model", [True, False])
def test_each_fidelity_is_answered_from_its_own_results(project, has_model):
    project.python_study(COARSE)
    project.edit("study.toml", '"python"\nfunction = "model.py:simulate"', '"model.py:Mesh"')
    project.run()
    project.edit("study.toml", '"random"', '"multiphase"\nphases = 2\nfidelity = [{ bias = 100 }]')
    with pytest.raises(sc.InputError, match=r"no results at the fidelity {'bias': 100}"):
        project.run(offline=True)
    project.run(evaluations=20)
    if not has_model:
        (project.folder / "model.py").unlink()
    trials = project.run(offline=True, evaluations=20, seed=1).trials
    assert {(bool(trial.fidelity), trial.loss >= 100) for trial in trials} == {
        (True, True),
        (False, False),
    }
