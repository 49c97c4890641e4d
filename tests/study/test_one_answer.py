"""The progress line, `status`, the summary and the report name the same best design."""

import re
import signal

import pytest

import simcouple as sc
from support import wait_for

MODEL = """
import random, time
def simulate(x, seed):
    print(x, file=open("calls", "a"))
    time.sleep(60 if len(open("calls").readlines()) > {hang_after} else 0)
    noise = random.Random(seed).gauss(0, 0.2)
    return {{"a": (x - 0.3) ** 2 + noise, "b": 1 - x + noise}}
"""


def figures(line):
    return re.findall(r"\b[ab] = [-+.e\d]+", line)


def assert_agreement(project, progress, summary):
    shown = figures(progress.splitlines()[-1])
    assert shown
    pattern = "(?:Best|Suggested compromise): .*"
    status = project.cli("status", "study.toml").stdout
    report = sc.report(project.folder / "study.toml").html
    for text in (summary, status, report):
        assert figures(re.search(pattern, text)[0]) == shown


@pytest.mark.parametrize("evaluations", [7, 30])
@pytest.mark.parametrize(
    "goals",
    ["", 'b = "minimize"', "[constraints]\nb = { max = 0.5 }"],
    ids=["one", "front", "limit"],
)
def test_at_the_end(project, goals, evaluations):
    project.python_study(MODEL.format(hang_after=99), f'[objectives]\na = "minimize"\n{goals}')
    project.edit("study.toml", "random", "auto")
    done = project.cli("run", "study.toml", "--evaluations", evaluations)
    assert_agreement(project, done.stderr, done.stdout)


def test_while_runs_are_slow_and_after_ctrl_c(project):
    project.python_study(MODEL.format(hang_after=30), '[objectives]\na = "minimize"')
    project.edit("study.toml", "random", "auto")
    project.run(evaluations=12)  # Its verdict is soon out of date.
    process = project.start("--evaluations", 100)
    wait_for(lambda: len(project.lines("calls")) == 32)
    wait_for(lambda: project.json("status")["best"]["pcs"] is not None)
    during = project.json("status")["best"]
    process.send_signal(signal.SIGINT)
    summary, progress = process.communicate()
    assert project.json("status")["best"] == during
    assert_agreement(project, progress.partition("Interrupted")[0], summary)


def test_status_follows_a_study_that_is_told_by_hand(project):
    how = {"stochastic": True, "evaluations": 100, "store": project.folder / "lab.db"}
    study = sc.Study({"x": sc.Real(0, 1)}, **how)
    for trial in study.ask(5):
        study.tell(trial, 10 + trial.params["x"])
    first = study.best
    [trial] = study.ask()
    study.tell(trial, -100)
    status = project.cli("status", "lab.db").stdout
    assert first.params != study.best.params == trial.params
    assert ("Best: value = -100" in status) != ("chosen before the latest trials" in status)
