"""Stopping the main process in every way, on real processes."""

import json
import os
import signal
from collections import Counter

import psutil
import pytest

from simcouple.config.registry import Registry
from support import course, is_alive, wait_for

STALLING = """
import os, subprocess

def simulate(x, seed):
    with open("calls", "a+") as calls:
        print(x, seed, file=calls, flush=True)
    if len(open("calls").readlines()) > 7 and not os.path.exists("go"):
        child = subprocess.Popen(["sh", "-c", "trap '' TERM; sleep 1000"], start_new_session=True)
        print(x, seed, file=open("stalled", "a"), flush=True)
        child.wait()
    return (x - 0.3) ** 2 + seed % 10 / 100
"""


def stall(project, *words):
    process = project.start(*words)
    wait_for(lambda: len(project.lines("stalled")) == 2)
    return process


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 130),
        (os.kill, signal.SIGHUP, 130),
        (os.kill, signal.SIGKILL, -9),
        (os.killpg, signal.SIGKILL, -9),
    ],
)
def test_no_child_survives_and_only_what_was_in_flight_runs_again(project, send, number, status):
    project.python_study(STALLING)
    process = stall(project, "--evaluations", 14, "--json")
    descendants = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
    finished = len(project.lines("calls")) - 2
    send(process.pid, number)
    assert process.wait() == status
    if status == -9:
        wait_for(lambda: not any(map(is_alive, descendants)), seconds=15)
    else:
        assert json.loads(process.stdout.read())["evaluations"] == finished
    assert len(descendants) >= 7
    assert not any(map(is_alive, descendants))
    stopped = project.json("status")
    assert (stopped["evaluations"], stopped["failed"]) == (finished, 0)
    assert stopped["stop_reason"] == "interrupted"

    project.write("go", "")
    resumed = project.json("run", "--evaluations", 14)
    assert (resumed["evaluations"], resumed["simulated"]) == (14, 14 - finished)
    repeated = [call for call, times in Counter(project.lines("calls")).items() if times > 1]
    assert sorted(repeated) == sorted(project.lines("stalled"))


@pytest.mark.parametrize("optimizer", [entry.name for entry in Registry().entries("optimizer")])
def test_a_killed_sync_study_resumes_to_the_uninterrupted_one(project, optimizer):
    project.python_study(STALLING, 'mode = "sync"\nbatch = 5')
    project.edit("study.toml", '"random"', f'"{optimizer}"')
    stall(project, "--evaluations", 24).kill()
    project.started[0].communicate()
    project.write("go", "")
    resumed = project.run(evaluations=24, workers=3)
    whole = project.run(evaluations=24, workers=1, store=project.folder / "other.db")
    assert resumed.simulated < whole.simulated == whole.evaluations
    assert whole.evaluations == 24 or optimizer == "gds"  # It has a stopping rule.
    assert course(resumed) == course(whole)
    assert resumed.best.params == whole.best.params


def test_a_second_run_is_refused_and_reading_disturbs_nothing(project):
    waiting = "until [ -e go ]; do sleep 0.05; done"
    project.python_study(STALLING.replace("trap '' TERM; sleep 1000", waiting))
    process = stall(project, "--evaluations", 14)
    refusal = project.cli("run", "study.toml", status=2).stderr
    assert f"another run is using this store (process {process.pid}" in refusal
    finished = len(project.lines("calls")) - 2
    status = project.json("status")
    assert (status["evaluations"], status["stop_reason"], status["running"]) == (
        finished,
        None,
        True,
    )
    wait_for(lambda: "running, 2 in flight" in project.cli("status", "study.toml").stdout)
    assert len(project.cli("export", "study.toml").stdout.splitlines()) == finished + 1
    project.write("go", "")
    assert process.wait() == 0
    assert len(project.lines("calls")) == project.json("status")["evaluations"] == 14


def test_results_are_committed_while_the_optimizer_thinks(project):
    project.python_study("import time\ndef simulate(x):\n    time.sleep(x)\n    return x")
    project.write(
        "slow.py",
        """
        import time
        import simcouple as sc

        class Slow(sc.Optimizer):
            def ask(self, n):
                if self.history.count:
                    time.sleep(1000)
                return [{"x": 0.0}, {"x": 1.0}]
        """,
    )
    project.edit("study.toml", '"random"', '"slow.py:Slow"')
    process = project.start()
    wait_for(lambda: (project.folder / "study.runs").exists())
    wait_for(lambda: project.json("status")["evaluations"] == 2)
    process.send_signal(signal.SIGINT)
    assert process.wait(timeout=20) == 130
