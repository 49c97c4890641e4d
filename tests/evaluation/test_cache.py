"""The cache key and the identity of a study."""

import pytest

import simcouple as sc
from support import course

MODEL = "def simulate(x):\n    return (x - 0.3) ** 2"
NOISY = "def simulate(x, seed):\n    return x + seed % 7"


def test_the_same_file_continues_and_a_larger_budget_extends(project):
    project.python_study(MODEL)
    results = [project.run(), project.run(), project.run(evaluations=10, workers=3)]
    assert [(r.study, r.evaluations, r.simulated) for r in results] == [
        (1, 6, 6),
        (1, 6, 0),
        (1, 10, 4),
    ]
    assert project.run(evaluations=3).evaluations == 10


@pytest.mark.parametrize("model", [MODEL, NOISY])
def test_a_second_optimizer_reuses_the_first_ones_runs(project, model):
    project.python_study(model)
    project.edit("study.toml", "high = 1.0", "high = 1.0, step = 0.1")
    project.run()
    project.edit("study.toml", '"random"', '"grid"')
    second = project.run(evaluations=50)
    assert (second.study, second.cached, second.simulated) == (2, 6, 5)
    assert second.stop_reason == "space exhausted"


@pytest.mark.parametrize(("model", "cached"), [(MODEL, 5), (NOISY, 0)])
def test_the_seed_is_in_the_key_only_if_the_model_takes_it(project, model, cached):
    project.python_study(model)
    project.edit("study.toml", "high = 1.0", "high = 1.0, step = 0.25")
    project.run()
    assert project.run(seed=1).cached == cached


def test_a_noisy_model_without_a_seed_can_say_so(tmp_path):
    how = {"store": tmp_path / "s.db", "stochastic": True, "optimizer": "grid"}
    results = [sc.optimize(lambda n: n, {"n": sc.Integer(1, 3)}, seed=s, **how) for s in (1, 2)]
    assert [result.simulated for result in results] == [3, 3]


@pytest.mark.parametrize(
    ("file", "old", "new", "why", "cached"),
    [
        ("model.py", "0.3", "0.4", "the model (simulate()) changed", 0),
        ("study.toml", "high = 1.0", "high = 2.0", "the parameters (x) changed", 0),
        ("study.toml", "[run]", '[objectives]\nvalue = "maximize"\n[run]', "objectives (value)", 6),
        (
            "study.toml",
            "[run]",
            "[constraints]\nvalue = { max = 9 }\n[run]",
            "constraints (value)",
            6,
        ),
        ("study.toml", '"random"', '"sobol"', "the optimizer changed", 0),
        ("study.toml", "[run]", "[run]\nseed = 4", "the seed changed", 0),
    ],
)
def test_a_change_starts_a_new_study_says_why_and_deletes_nothing(
    project, caplog, file, old, new, why, cached
):
    project.python_study(MODEL)
    first = project.run()
    project.edit(file, old, new)
    second = project.run()
    assert (second.study, second.cached) == (2, cached)
    assert why in caplog.text
    project.edit(file, new, old)
    back = project.run()
    assert (back.study, back.simulated, course(back)) == (1, 0, course(first))


def test_the_constant_or_file_that_changed_the_model_is_named(project, caplog):
    project.python_study("import time\nNOW = time.time()\ndef simulate(x):\n    return NOW")
    project.edit("study.toml", "[parameters]", 'files = ["data"]\n[parameters]')
    for content in "ab":
        project.write("data", content)
        project.run(evaluations=1)
    assert "the model (NOW, data) changed" in caplog.text


def test_a_warm_started_study_confirms_on_seeds_of_its_own(project):
    project.python_study(NOISY)
    project.edit("study.toml", '"random"', '"auto"')
    first = project.run(evaluations=30)
    project.edit("study.toml", "high = 1.0", "high = 2.0")
    fresh = {trial.seed for trial in project.run(evaluations=30).best.trials}
    assert len(fresh - {trial.seed for trial in first.trials}) == 3


def test_another_versions_results_are_not_reused_unless_asked(project, caplog):
    project.write("version.txt", "solver 1.0")
    project.command_study('command = "echo {{ x }}"\nversion = "cat version.txt"')
    project.run()
    project.write("version.txt", "solver 2.0")
    assert project.run().simulated == 2
    assert "version changed from 'solver 1.0' to 'solver 2.0'" in caplog.text
    project.write("version.txt", "solver 3.0")
    assert project.json("run", "--reuse-versions", "--evaluations", 3)["simulated"] == 1


def test_an_extended_sync_study_equals_one_that_was_long_from_the_start(project):
    project.python_study(MODEL, 'mode = "sync"')
    project.edit("study.toml", '"random"', '"ea"\npopulation = 4')
    assert project.run(evaluations=10, workers=4).evaluations == 10
    extended = project.run(evaluations=25, workers=1)
    whole = project.run(evaluations=25, workers=4, store=project.folder / "other.db")
    assert (extended.simulated, course(extended)) == (15, course(whole))


def test_widening_a_bound_starts_from_what_is_known(project):
    project.python_study(MODEL, 'mode = "sync"')
    project.edit("study.toml", '"random"', '"auto"')
    first = project.run(evaluations=60)
    project.edit("study.toml", "high = 1.0", "high = 100.0")
    second = project.run(evaluations=8)
    assert second.best.losses <= first.best.losses
    assert (second.trials[0].cached, second.simulated) == (True, 7)
    cold = project.run(evaluations=8, seed=1, warm_start=False)
    assert min(trial.loss for trial in cold.trials[:3]) > first.best.losses[0]


def test_a_study_remembers_which_results_it_started_from(tmp_path):
    class Listener(sc.Optimizer):
        warm_start = True

        def start(self):
            self.told = []

        def ask(self, n):
            return (self.random_point() for _ in range(n))

        def tell(self, trial):
            self.told.append(trial.number)

    def run(space, **how):
        return sc.optimize(lambda x: x, {"x": space}, store=tmp_path / "s.db", **how)

    run(sc.Real(0, 1, step=0.1), optimizer="grid")
    how = {"optimizer": Listener(), "workers": 1}
    run(sc.Real(0, 0.45), evaluations=2, **how)
    run(sc.Real(0, 1), optimizer="random", seed=9, evaluations=20)
    run(sc.Real(0, 0.45), evaluations=4, **how)
    # 0.1 to 0.4; the best of them all, 0.0, has become a trial of its own.
    assert sum(number < 0 for number in how["optimizer"].told) == 4


def test_a_fidelity_enters_the_key_and_never_wins(tmp_path):
    class Meshed(sc.Simulator):
        class Options(sc.Simulator.Options):
            cells: int = 100

        def simulate(self, run):
            return self.options.cells + run.params["x"]

    class CoarseFirst(sc.Optimizer):
        def ask(self, n):
            if self.history.count == 0:
                yield sc.Proposal({"x": 0.5}, fidelity={"cells": 10})
                yield {"x": 0.5}

    how = {"optimizer": CoarseFirst, "store": tmp_path / "s.db", "workers": 2}
    result = sc.optimize(Meshed(), {"x": sc.Real(0, 1)}, **how)
    assert [trial.loss for trial in result.trials] == [10.5, 100.5]
    assert result.best.outputs == {"value": 100.5}
    assert sc.optimize(Meshed(cells=10), {"x": 0.5}, store=tmp_path / "s.db").cached == 1


def test_what_a_simulator_keeps_on_itself_is_part_of_its_model(tmp_path):
    class Scaled(sc.Simulator):
        def __init__(self, factor):
            super().__init__()
            self.factor = factor

        def simulate(self, run):
            return self.factor

    results = [sc.optimize(Scaled(k), {"x": 1}, store=tmp_path / "s.db") for k in (2, 3, 2)]
    assert [(r.best.outputs["value"], r.simulated) for r in results] == [(2, 1), (3, 1), (2, 0)]


def test_a_run_that_reveals_a_missing_objective_is_not_lost(project):
    project.python_study("def simulate(x):\n    return {'a': x, 'b': 1}")
    with pytest.raises(
        sc.InputError, match=r"study.toml: objectives: there are several outputs \(a, b"
    ):
        project.run(workers=1)
    project.edit("study.toml", "[run]", '[objectives]\na = "minimize"\n[run]')
    assert project.run().cached == 1


def test_a_misspelt_objective_wastes_no_run(project):
    project.python_study("def simulate(x): return {'drag': x}", '[objectives]\ndarg = "minimize"')
    with pytest.raises(sc.StudyError, match="Did you mean 'drag'"):
        project.run()
    project.edit("study.toml", "darg", "drag")
    assert project.run().simulated == 0
