import csv
import json
import signal
import statistics
import subprocess

import psutil
import pytest

import simcouple as sc
from support import SIMCOUPLE, is_alive, wait_for

FUNCTIONS = """
optimizers = ["random", "ea"]
run = { seeds = 10, evaluations = 60 }
problems.sphere = { simulator = { name = "benchmark", function = "sphere", shift = 1 } }
"""
MODEL = """
optimizers = ["random", "sobol"]
run = { seeds = 3, evaluations = 4, workers = 2 }
[problems.model]
simulator = { name = "python", function = "model.py:simulate" }
parameters.x = { low = 0, high = 1 }
"""


def compare(project, text, **settings):
    return sc.compare(project.write("compare.toml", text), **settings)


def test_the_figures_are_those_of_the_studies_run_one_by_one(project):
    ranking = compare(project, FUNCTIONS).problems["sphere"]
    ea, simulator = (
        ranking.optimizers["ea"],
        {"name": "benchmark", "function": "sphere", "shift": 1},
    )
    alone = sc.optimize(simulator, optimizer="ea", evaluations=60, seed=4, mode="sync", batch=1)
    assert (ea.runs[3].seed, ea.runs[3].params) == (4, alone.best.params)
    values = sorted(run.value for run in ea.runs)
    assert ea.interval[0] <= ea.median == statistics.median(values) <= ea.interval[1]
    assert (ea.regret.mean, ea.regret.radius) == pytest.approx((statistics.mean(values), values[8]))
    apart = statistics.mean(abs(value - 1) / 10.24 for value in alone.best.params.values())
    assert ea.runs[3].distance == pytest.approx(apart)
    assert (ea.rank, ranking.optimizers["random"].rank) == (1, 2)


def test_it_prints_and_exports(project):
    project.write(
        "compare.toml",
        FUNCTIONS + 'problems."=b/c".simulator = { name = "benchmark", function = "branin" }',
    )
    printed = project.cli("compare", "compare.toml", "--seeds", "2", "-o", "out.csv").stdout
    assert all(word in printed for word in ("mean rank", "radius", "Kruskal-Wallis p", "Over all"))
    found = json.loads(project.cli("compare", "compare.toml", "--seeds", "2", "--json").stdout)
    rows = list(csv.DictReader(project.lines("out.csv")))
    assert [row["problem"] for row in rows] == ["sphere", "sphere", "'=b/c", "'=b/c"]
    assert float(rows[1]["median"]) == found["problems"]["sphere"]["optimizers"]["ea"]["median"]
    assert found["simulated"] == 0


def test_a_round_may_be_larger_than_the_machine_and_differ_by_optimizer(project):
    text = FUNCTIONS.replace('["random", "ea"]', '{ ea = {}, alone = { name = "ea", batch = 1 } }')
    found = compare(project, text.replace("evaluations = 60", "rounds = 3, batch = 15"), seeds=1)
    standings = found.problems["sphere"].optimizers
    assert (standings["ea"].evaluations, standings["alone"].evaluations) == (45, 3)


def test_more_seeds_or_budget_pay_only_for_what_is_new(project):
    project.write("model.py", "def simulate(x): return x")
    assert compare(project, MODEL).simulated == 24
    assert compare(project, MODEL, seeds=4).simulated == 8
    assert compare(project, MODEL, evaluations=5).simulated == 6
    smaller = compare(project, MODEL, evaluations=2)
    assert (smaller.simulated, smaller.problems["model"].optimizers["sobol"].evaluations) == (0, 2)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_comparison_leaves_nothing_running_and_resumes(project, sent):
    project.write(
        "model.py",
        """
        import os, time
        def simulate(x):
            with open("calls", "a") as calls:
                print(x, file=calls)
            while len(open("calls").readlines()) > 10 and not os.path.exists("go"):
                time.sleep(0.05)
            return x
        """,
    )
    project.write("compare.toml", MODEL)
    process = subprocess.Popen([SIMCOUPLE, "compare", "compare.toml"], cwd=project.folder)
    project.started.append(process)
    wait_for(lambda: len(project.lines("calls")) >= 12)
    assert "another run" in project.cli("compare", "compare.toml", status=2).stderr
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(sent)
    process.wait()
    wait_for(lambda: not any(is_alive(child.pid) for child in family), 15)
    project.write("go", "")
    project.cli("compare", "compare.toml")
    assert (len(set(project.lines("calls"))), len(project.lines("calls"))) == (24, 26)


def test_a_noisy_winner_is_judged_on_fresh_runs_and_not_by_its_luck(project):
    project.write(
        "model.py", "import random\ndef simulate(x, seed): return random.Random(seed).gauss()"
    )
    ranking = compare(project, MODEL, evaluations=30, confirm=30).problems["model"]
    assert ranking.basis == "fresh runs"
    assert all(run.reported + 0.5 < run.value < 0.6 for run in ranking.optimizers["random"].runs)


def test_a_truth_and_an_optimum_can_be_given(project):
    project.write(
        "model.py", "def simulate(x, seed): return {'gain': x}\ndef exact(x): return 2 * x"
    )
    more = """objectives.gain = "maximize"
truth = "model.py:exact"
optimum = { params = { x = 1 }, worst = 0 }
"""
    stats = compare(project, MODEL + more).problems["model"].optimizers["sobol"]
    assert stats.median == 2 * statistics.median(run.params["x"] for run in stats.runs)
    assert stats.relative_regret.mean == pytest.approx(stats.distance.mean)


def test_a_replayed_problem_knows_its_best_and_leaves_its_store_alone(project):
    project.write("scan.toml", "parameters.x = { low = 0, high = 10 }")
    project.write("t.csv", "x,value\n0,4\n4,0\n10,6")
    project.cli("cache", "import", "scan.toml", "t.csv")
    before = (project.folder / "scan.db").read_bytes()
    text = 'optimizers = ["random"]\nproblems.scan = { study = "scan.toml", offline = true }'
    stats = compare(project, text, seeds=3, evaluations=5).problems["scan"].optimizers["random"]
    assert stats.approximated == 1
    assert stats.relative_regret.mean * 6 == pytest.approx(stats.distance.mean * 10)
    assert (project.folder / "scan.db").read_bytes() == before


def test_no_answer_ranks_last_and_a_broken_model_stops_it(project):
    project.write("model.py", "def simulate(x): return {'y': x}")
    limited = MODEL + 'objectives.y = "minimize"\nconstraints.y = { min = 2 }'
    stats = compare(project, limited).to_dict()["problems"]["model"]["optimizers"]["sobol"]
    assert (stats["unanswered"], stats["median"]) == (3, None)
    project.write("model.py", "def simulate(x): return 1 / 0")
    with pytest.raises(sc.StudyError, match=r"(?s)model, seed \d.*ZeroDivisionError"):
        compare(project, MODEL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"ea"]', '"eaa"]', "optimizers.eaa: unknown optimizer"),
        ("seeds", "seed", "run.seed: unknown key. Did you mean 'seeds'"),
        ("seeds = 10", "rounds = 10", "run.rounds: is a second budget"),
        ('"sphere", shift = 1', '"spear"', "problems.sphere.simulator.function"),
        ('"sphere", shift = 1', '"zdt1"', "problems.sphere.objectives: a comparison ranks by one"),
        ("shift = 1 }", "shift = 1 }, offline = true", "problems.sphere: there is no store"),
        ("problems.sphere", "simulator", "is a study"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(project, old, new, message):
    with pytest.raises(sc.InputError, match=f"compare.toml: {message}"):
        compare(project, FUNCTIONS.replace(old, new))
    assert not (project.folder / "compare.runs").exists()
