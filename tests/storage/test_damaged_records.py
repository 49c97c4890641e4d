"""One damaged record costs at most its own run."""

import sqlite3
from contextlib import closing

import pytest

import simcouple as sc

MODEL = "def simulate(x):\n    print(x, file=open('calls', 'a'))\n    return x"
RESULT, TRIAL = "UPDATE results SET {} WHERE id = 3", "UPDATE trials SET {} WHERE number = 2"


def damaged(project, statement):
    project.python_study(MODEL)
    project.edit("study.toml", "random", "sobol")
    before = project.run(workers=1)
    with closing(sqlite3.connect(project.folder / "study.db")) as db, db:
        db.executescript(statement)
    return before


@pytest.mark.parametrize(
    ("statement", "readable", "runs"),
    [
        (RESULT.format("outputs = '{\"val'"), 5, 1),
        (RESULT.format("outputs = '{}'"), 5, 1),
        (RESULT.format("outputs = '[1]'"), 5, 1),
        (RESULT.format("outputs = '{\"value\": NaN}'"), 5, 1),
        (RESULT.format("outputs = CAST(x'7bfffe' AS TEXT)"), 5, 1),
        (RESULT.format("outputs = x'fffe00'"), 5, 1),
        (RESULT.format("params = '{'"), 6, 0),
        ("DELETE FROM results WHERE id = 3", 5, 1),
        (TRIAL.format("params = '{'"), 6, 0),
        (TRIAL.format("params = '{\"y\": 1}'"), 6, 0),
        (TRIAL.format("status = 'oj'"), 5, 0),
        (TRIAL.format("role = 'x'"), 5, 0),
        (TRIAL.format("duration = 'x'"), 5, 0),
        ("DELETE FROM trials WHERE number = 2", 5, 0),
        ("UPDATE asks SET told = '[' WHERE id = 3", 6, 0),
        ("UPDATE asks SET told = '[99]' WHERE id = 3", 6, 0),
        ("UPDATE models SET profile = '{'", 6, 0),
        ("INSERT INTO verdicts VALUES (1, 6, '{')", 6, 0),
    ],
)
def test_the_other_records_can_be_exported_and_resumed(project, statement, readable, runs):
    before = damaged(project, statement)
    content = (project.folder / "study.db").read_bytes()
    done = project.cli("export", "study.toml")
    assert len(done.stdout.splitlines()) == 1 + readable
    assert ("study.db" in done.stderr and "set aside" in done.stderr) == (readable < 6)
    assert (project.folder / "study.db").read_bytes() == content
    after = project.run(evaluations=8)
    assert (after.study, after.evaluations, after.failed, after.simulated) == (1, 8, 0, 2 + runs)
    assert [after.trials[n].outputs for n in (1, 3)] == [before.trials[n].outputs for n in (1, 3)]
    assert all(trial.outputs == {"value": trial.params["x"]} for trial in after.trials)
    assert project.cli("status", "study.toml").stderr == ""


def test_a_damaged_study_leaves_its_results_to_the_next(project):
    damaged(project, "UPDATE studies SET identity = '{'")
    again = project.run()
    assert (again.study, again.simulated) == (2, 0)


def test_a_damaged_result_stops_no_new_study_replay_import_or_merge(project):
    before = damaged(project, RESULT.format("outputs = '{'"))
    assert sc.merge_stores(project.folder / "other.db", project.folder / "study.db").studies == 1
    assert project.run(offline=True, store=project.folder / "other.db").approximated == 1
    assert len(project.run(seed=1, store=project.folder / "other.db").earlier) == 5
    project.write("t.csv", f"x,value\n{before.trials[2].params['x']},7")
    assert sc.import_table(project.folder / "study.toml", project.folder / "t.csv").imported == 1
    assert project.run().simulated == 0
