"""An outage costs no budget, and designs that crash are not taken for one."""

import random
import signal

import pytest

import simcouple as sc
from support import wait_for

MODEL = """
import os, time
def simulate(x):
    with open("calls", "a") as calls:
        print(x, file=calls)
    count = len(open("calls").readlines())
    first, last = map(int, open("outage").read().split())
    if first <= count <= last:
        print("licence server is away")
        if os.path.exists("hang") and count > first + 4:
            time.sleep(60)
        raise OSError("no licence")
    return (x - 0.3) ** 2
"""
UNIT = {"x": sc.Real(0, 1)}


def with_outage(project, first, last=10**6, more=""):
    project.python_study(MODEL, more)
    project.edit("study.toml", "evaluations = 6", "evaluations = 30")
    project.write("outage", f"{first} {last}")


@pytest.mark.parametrize(
    ("optimizer", "flags"),
    [
        ("random", ["--workers", 1]),
        ("auto", ["--workers", 2]),
        ("ea", ["--workers", 4, "--mode", "sync"]),
    ],
)
def test_an_outage_stops_the_study_and_the_same_command_finishes_it(project, optimizer, flags):
    with_outage(project, 7, more="retries = 1")
    project.edit("study.toml", "random", optimizer)
    done = project.cli("run", "study.toml", *flags, status=1)
    assert "looks like an outage" in done.stderr
    assert "| licence server is away" in done.stderr
    stopped = project.json("status")
    assert (stopped["failed"], stopped["stop_reason"]) == (0, "outage")
    assert 3 <= stopped["evaluations"] <= 6
    assert project.json("run", *flags, status=1)["evaluations"] == stopped["evaluations"]
    project.write("outage", "0 0")
    finished = project.json("run", *flags)
    assert (finished["evaluations"], finished["failed"], finished["study"]) == (30, 0, 1)
    assert finished["simulated"] == 30 - stopped["evaluations"]


def test_an_outage_at_the_end_of_the_budget_is_noticed(project):
    with_outage(project, 28)
    with pytest.raises(sc.StudyError, match="outage") as error:
        project.run(workers=1)
    assert (error.value.result.evaluations, error.value.result.simulated) == (27, 27)


def test_an_outage_that_ends_before_the_control_costs_nothing_either(project):
    with_outage(project, 7, 11)
    result = project.run(workers=1)
    assert (result.evaluations, result.failed, len(project.lines("calls"))) == (30, 0, 30 + 5 + 1)


def test_a_study_may_wait_for_the_end_of_an_outage(project):
    with_outage(project, 7, 22, "outage_wait = 100")
    result = project.run(workers=1)
    assert (result.evaluations, result.failed) == (30, 0)
    project.write("outage", "1 1000000")
    with pytest.raises(sc.StudyError, match="outage"):
        project.run(evaluations=40, outage_wait=1)
    assert project.run(evaluations=40, workers=1, time_limit=2).stop_reason == "time limit reached"
    assert project.json("status")["failed"] < 5


@pytest.mark.parametrize("evaluations", [4, 30])
def test_an_outage_from_the_first_run_on_is_taken_back_later(project, evaluations):
    with_outage(project, 1)
    project.cli("run", "study.toml", "--evaluations", evaluations, status=1)
    project.write("outage", "0 0")
    result = project.run(evaluations=evaluations)
    assert (result.evaluations, result.failed) == (evaluations, 0)


def test_a_new_study_takes_its_controls_from_the_store(project):
    with_outage(project, 31)
    project.run()
    assert project.json("run", "--seed", 1, status=1)["stop_reason"] == "outage"


def test_a_kill_during_the_control_leaves_nothing_charged(project):
    with_outage(project, 7)
    project.write("hang", "")
    process = project.start("--workers", 1)
    wait_for(lambda: len(project.lines("calls")) == 12)
    process.send_signal(signal.SIGKILL)
    process.wait()
    status = project.json("status")
    assert (status["evaluations"], status["failed"]) == (6, 0)


def test_a_run_that_holds_a_licence_is_awaited(project):
    project.python_study(
        """
        import os, time
        def simulate(x):
            if x == 1:
                open("outage", "w").close()
                time.sleep(2)
            elif os.path.exists("outage"):
                raise OSError("no licence")
            time.sleep(0.05)
            return x
        """,
        "[[start]]\nx = 0\n[[start]]\nx = 0.5\n[[start]]\nx = 0.7\n[[start]]\nx = 1",
    )
    with pytest.raises(sc.StudyError, match="outage") as error:
        project.run(evaluations=50)
    result = error.value.result
    assert result.failed == 0
    assert 1 in [trial.params["x"] for trial in result.trials]


def test_a_crashing_region_is_charged_and_costs_few_controls(project):
    project.python_study(
        """
        def simulate(x):
            print(x, file=open("calls", "a"))
            assert not 0.2 < x < 0.8
            return x
        """
    )
    project.edit("study.toml", "random", "grid")
    result = project.run(evaluations=101, workers=1)
    assert (result.stop_reason, result.failed) == ("budget spent", 59)
    assert project.json("status")["failed"] == 59
    assert 101 < len(project.lines("calls")) <= 101 + 8
    project.run(evaluations=101)
    assert len(project.lines("calls")) <= 101 + 8


@pytest.mark.parametrize("seed", range(3))
def test_random_crashes_are_no_outage(seed):
    luck = iter([random.Random(seed + n).random() < 0.5 for n in range(0, 3000, 3)])

    def simulate(x):
        return x if next(luck) else None

    how = {"optimizer": "random", "evaluations": 200, "workers": 1, "give_up_after": 50}
    assert sc.optimize(simulate, UNIT, **how).stop_reason == "budget spent"


def test_a_penalty_that_needs_no_licence_hides_no_outage(project):
    with_outage(project, 5)
    project.edit("model.py", "    with open(", "    if x > 0.7:\n        return 99\n    with open(")
    project.edit("model.py", "    return (x", "    time.sleep(0.2)\n    return (x")
    assert project.json("run", "--workers", 1, status=1)["failed"] == 0


def test_an_outage_at_the_end_is_noticed_after_a_longer_crashing_region(project):
    with_outage(project, 1000)
    project.edit("study.toml", "random", "grid")
    project.edit("model.py", "    count =", "    assert not 0.05 < x < 0.5\n    count =")
    project.edit("model.py", "first <= count <= last", "max(map(float, open('calls'))) > 0.7")
    with pytest.raises(sc.StudyError, match="outage") as error:
        project.run(workers=1)
    assert error.value.result.failed == 13


def test_a_design_that_really_crashes_does_not_block_the_rerun(project):
    with_outage(project, 1)
    project.edit("study.toml", "random", "grid")
    project.edit("model.py", "    return (x", "    assert 0 < x < 1\n    return (x")
    project.cli("run", "study.toml", "--evaluations", 6, status=1)
    project.write("outage", "0 0")
    assert project.run(evaluations=6).failed == 2


def test_a_study_may_wait_for_its_first_success(project):
    with_outage(project, 1, 10, "outage_wait = 100")
    assert project.run(workers=1).failed == 0


def test_no_control_breaks_a_condition(project):
    with_outage(project, 31)
    project.run()
    project.edit("study.toml", "[run]", '[constraints]\nsafe = "x > 0.9"\n[run]')
    project.cli("run", "study.toml", "--seed", 1, status=1)
    assert min(map(float, project.lines("calls")[30:])) > 0.9
