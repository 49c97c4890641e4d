"""A corrected or withdrawn result reaches every study that used it."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import simcouple as sc

MODEL = """
import os
def simulate(x):
    print(x, file=open("calls", "a"))
    return 0 if x == 0.7 and os.path.exists("glitch") else 1 + (x - 0.3) ** 2
"""


@pytest.fixture
def glitched(project):
    """Study 1 ran x = 0.7 as trial 7, study 2 took it from the cache, and 3 began with it."""
    project.python_study(MODEL)
    project.edit("study.toml", "high = 1.0", "high = 1.0, step = 0.1")
    project.edit("study.toml", "random", "grid")
    project.write("glitch", "")
    project.run(evaluations=11)
    project.run(evaluations=11, seed=1)
    project.run(evaluations=1, seed=2)
    (project.folder / "glitch").unlink()
    assert bests(project) == [0.7] * 3
    return project


def bests(project, *flags):
    return [project.json("status", "--study", n, *flags)["best"]["params"]["x"] for n in (1, 2, 3)]


def test_eval_corrects_every_study(glitched):
    assert "in study 1, 2, 3" in glitched.cli("eval", "study.toml", "--set", "x=0.7").stderr
    assert bests(glitched) == [0.3] * 3
    again = glitched.run(evaluations=11)
    assert (again.simulated, again.trials[7].outputs["value"]) == (0, pytest.approx(1.16))
    glitched.edit("study.toml", "grid", "auto")
    assert glitched.run().best.params == {"x": 0.3}
    assert glitched.lines("calls").count("0.7") == 2


@pytest.mark.parametrize("study", [1, 2, 3])
def test_a_forgotten_result_leaves_every_study_and_is_run_once_more(glitched, study):
    earlier = glitched.run(evaluations=1, seed=2).best.trials[0].number
    assert f"counts as its trial {earlier}" in glitched.cli("status", "study.toml").stdout
    words = ["cache", "forget", "study.toml", "--trial", earlier if study == 3 else 7]
    forgotten = json.loads(glitched.cli(*words, "--study", study, "--json").stdout)
    assert (forgotten["outputs"], forgotten["studies"]) == ({"value": 0}, [1, 2, 3])
    assert bests(glitched) == [0.3] * 3
    status = glitched.json("status", "--study", 1)
    assert (status["evaluations"], status["stop_reason"]) == (10, "results revised")
    assert [glitched.run(evaluations=11, seed=seed).simulated for seed in (0, 1)] == [1, 0]
    with closing(sqlite3.connect(glitched.folder / "study.db")) as db:
        kept = db.execute("SELECT outputs, reason FROM results JOIN withdrawals ON result = id")
        assert kept.fetchall() == [('{"value": 0.0}', "forgotten")]


def test_forgetting_covers_a_copy_from_eval(glitched):
    glitched.write("glitch", "")
    glitched.cli("eval", "study.toml", "--set", "x=0.7")
    (glitched.folder / "glitch").unlink()
    glitched.cli("cache", "forget", "study.toml", "--trial", 7, "--study", 1)
    assert glitched.run(evaluations=11).best.params == {"x": 0.3}


def test_a_replay_loses_what_rested_on_the_result(glitched):
    glitched.edit("study.toml", "step = 0.1", "step = 0.05")
    replay = glitched.run(evaluations=21, offline=True)
    assert replay.best.params == {"x": 0.7}
    approximated = ["cache", "forget", "study.toml", "--trial", 13]
    assert "was approximated" in glitched.cli(*approximated, status=2).stderr
    glitched.cli("cache", "forget", "study.toml", "--trial", 14)
    assert glitched.json("status", "--study", replay.study)["best"]["params"] == {"x": 0.3}
    assert bests(glitched) == [0.3] * 3
    again = glitched.run(evaluations=21, offline=True)
    assert (again.best.params, again.evaluations) == ({"x": 0.3}, 21)


@pytest.mark.parametrize(
    "mend", [["eval", "--set", "x=0.7"], ["forget", "--trial", 7, "--study", 1]]
)
def test_merging_spreads_a_withdrawal_and_never_undoes_it(glitched, mend):
    own, old = glitched.folder / "study.db", glitched.folder / "old.db"
    shutil.copy(own, old)
    glitched.run(evaluations=11, seed=5, store=old)
    glitched.cli(*["cache"] * (mend[0] == "forget"), mend[0], "study.toml", *mend[1:])
    sc.merge_stores(own, old)
    assert bests(glitched) == [0.3] * 3
    assert glitched.json("status", "--study", 4)["best"]["params"] == {"x": 0.3}
    assert sc.merge_stores(old, own).conflicts == 0
    assert bests(glitched, "--store", old) == [0.3] * 3
    assert glitched.run(evaluations=11, store=old).simulated == (mend[0] == "forget")


def test_a_corrected_row_of_a_table_reaches_the_study_that_used_it(project):
    project.python_study(MODEL, "[[start]]\nx = 0.7")
    for value in (0, 5):
        project.write("t.csv", f"x,value\n0.7,{value}")
        project.cli("cache", "import", "study.toml", "t.csv")
        assert project.run().trials[0].outputs == {"value": value}
    project.cli("cache", "forget", "study.toml", "--trial", 0)
    assert "Imported 0" in project.cli("cache", "import", "study.toml", "t.csv").stdout
    assert project.run().trials[0].outputs["value"] == pytest.approx(1.16)


def test_a_noisy_studys_verdict_does_not_outlive_its_runs(project):
    project.python_study(
        "import random\ndef simulate(x, seed): return x + random.Random(seed).random()"
    )
    project.edit("study.toml", "random", "auto")
    before = project.run(evaluations=40)
    project.cli("cache", "forget", "study.toml", "--trial", 39)
    after = project.json("status")["best"]
    assert (after["pcs"], after["replications"]) == (None, before.best.replications - 1)
    again = project.run(evaluations=40)
    assert (again.simulated, again.best.interval) == (1, pytest.approx(before.best.interval))


def test_a_correction_in_a_store_of_format_2_takes_effect_when_it_is_upgraded(glitched):
    with closing(sqlite3.connect(glitched.folder / "study.db")) as db, db:
        db.executescript(
            """DROP TABLE withdrawals; PRAGMA user_version = 2;
            INSERT INTO results SELECT NULL, key, model, version, params, seed, '{"value": 1.16}',
            duration, 'eval' FROM results WHERE outputs = '{"value": 0.0}'"""
        )
    assert glitched.run(evaluations=11).best.params == {"x": 0.3}


def test_a_lab_study_hands_a_forgotten_trial_out_again(project):
    how = {"evaluations": 3, "store": project.folder / "lab.db"}
    with sc.Study({"x": sc.Real(0, 1)}, **how) as study:
        told = [study.tell(trial, 1 if trial.number else None) for trial in study.ask(3)]
    for number, words in ((0, "--retry-failed"), (9, "Its trials are: 0 to 2")):
        assert words in project.cli("cache", "forget", "lab.db", "--trial", number, status=2).stderr
    project.cli("cache", "forget", "lab.db", "--trial", 1)
    with sc.Study({"x": sc.Real(0, 1)}, **how) as study:
        assert [trial.params for trial in study.ask(3)] == [told[1].params]


def test_an_eval_that_fails_points_to_the_stored_result(project):
    project.python_study("def simulate(x): return float(open('answer').read())")
    project.write("answer", "0")
    assert "cache forget" not in project.cli("eval", "study.toml").stderr
    project.write("answer", "nan")
    assert "cache forget" in project.cli("eval", "study.toml", status=1).stderr
