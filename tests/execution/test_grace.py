"""The time between SIGTERM and SIGKILL, on real processes."""

import os
import signal
import subprocess

import pytest

import simcouple as sc
from support import SIMCOUPLE, is_alive, need_open_mpi, wait_for

# Its clean-up outlasts the default grace, and a second SIGTERM would cut it short.
SOLVER = """
    #!/bin/sh
    trap 'sleep 2.5 && echo saved >> "$HERE/events"; exit 1' TERM
    echo $$ >> "$HERE/pids"
    while :; do sleep 0.1; done
"""
STUBBORN = """
    #!/bin/sh
    trap 'echo term >> "$HERE/events"' TERM
    echo $$ >> "$HERE/pids"
    while :; do sleep 0.1; done
"""


def write_study(project, more, command="./solve.sh {{ x }}", solver=SOLVER, setup=""):
    project.write("solve.sh", solver)
    simulator = f'command = "{command}"\nfiles = ["solve.sh"]\nenv.HERE = "{project.folder}"\n'
    project.command_study(simulator + setup, more=more)
    project.edit("study.toml", "evaluations = 2", "evaluations = 1")


def evaluate(project):
    """A grace of 600 s exceeds the test's own time limit: the wait must end with the processes."""
    done = project.cli("eval", "study.toml", status=1)
    assert not any(map(is_alive, project.lines("pids")))
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("command", "more"),
    [
        ("./solve.sh {{ x }}", ""),
        ("sh -c './solve.sh {{ x }}; echo over' > out", ""),
        ("./solve.sh {{ x }}", 'executor = "dask"'),
    ],
)
def test_a_solver_has_the_grace_period_after_a_time_out(project, command, more):
    write_study(project, f"timeout = 1\ngrace = 600\n{more}", command)
    assert "timed out" in evaluate(project)
    assert project.lines("events") == ["saved"]


def test_a_setup_step_has_it_too(project):
    write_study(project, "setup_timeout = 3\ngrace = 600", setup='setup = "./solve.sh"')
    assert "could not be set up" in evaluate(project)
    assert project.lines("events") == ["saved"]


def test_mpirun_does_not_cut_the_grace_of_its_ranks_short(project, monkeypatch):
    need_open_mpi(monkeypatch)
    write_study(project, "timeout = 4\ngrace = 600", "mpirun --oversubscribe -np 2 ./solve.sh")
    evaluate(project)
    assert project.lines("events") == ["saved"] * 2


@pytest.mark.parametrize("grace", ["grace = 0", ""])
def test_a_solver_that_needs_longer_is_killed(project, grace):
    write_study(project, f"timeout = 1\n{grace}")
    assert "timed out" in evaluate(project)
    assert project.lines("pids")
    assert not project.lines("events")


def test_without_grace_a_crash_is_still_described():
    with pytest.raises(sc.StudyError, match="exited with status 3"):
        sc.optimize(lambda x: os._exit(3), {"x": sc.Real(0, 1)}, evaluations=1, grace=0)


def test_a_python_models_handler_finishes_and_its_log_is_kept(project):
    project.python_study(
        """
        import signal, sys, time
        def save(*_):
            time.sleep(2.5)
            print("saved")
            sys.exit(1)
        signal.signal(signal.SIGTERM, save)
        def simulate(x):
            print("solving")
            time.sleep(1000)
        """,
        "timeout = 1\ngrace = 600",
    )
    assert "timed out" in evaluate(project)
    assert project.lines("study.runs/eval.log")[:2] == ["solving", "saved"]


def test_the_time_limit_waits_for_it(project):
    write_study(project, "")
    assert project.run(time_limit=3, grace=600).stop_reason == "time limit reached"
    assert project.lines("events") == ["saved"]


@pytest.mark.parametrize("executor", ["local", "dask"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_it_holds_when_the_study_is_interrupted_or_killed(project, number, executor):
    write_study(project, f'grace = 600\nexecutor = "{executor}"')
    process = project.start()
    wait_for(lambda: project.lines("pids"))
    process.send_signal(number)
    wait_for(lambda: not any(map(is_alive, project.lines("pids"))), 30)
    assert project.lines("events") == ["saved"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_it_holds_in_a_comparison(project, number):
    write_study(project, "grace = 600")
    tables = 'optimizers = ["random"]\n[problems.a]\nstudy = "study.toml"\n[run]\nseeds = 1'
    project.write("compare.toml", tables)
    process = subprocess.Popen([SIMCOUPLE, "compare", "compare.toml"], cwd=project.folder)
    project.started.append(process)
    wait_for(lambda: project.lines("pids"))
    process.send_signal(number)
    wait_for(lambda: not any(map(is_alive, project.lines("pids"))), 30)
    assert project.lines("events") == ["saved"]


def test_sigkill_still_follows_if_the_study_is_killed_during_the_grace_period(project):
    write_study(project, "timeout = 1\ngrace = 3", solver=STUBBORN)
    process = project.start()
    wait_for(lambda: project.lines("events"))
    process.kill()
    wait_for(lambda: not any(map(is_alive, project.lines("pids"))), 20)
    assert project.lines("events") == ["term"]


def test_changing_it_continues_the_study(project):
    project.python_study("def simulate(x): return x")
    first, again = project.run(), project.run(grace=9)
    assert (again.study, again.simulated) == (first.study, 0)


@pytest.mark.parametrize("grace", [-1, "5s", float("nan"), float("inf"), [1]])
def test_a_bad_value_is_refused(grace):
    with pytest.raises(sc.InputError, match="grace"):
        sc.optimize(lambda x: x, {"x": sc.Real(0, 1)}, grace=grace)
