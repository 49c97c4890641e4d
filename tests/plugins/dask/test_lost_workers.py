"""Workers and schedulers that come, go or differ."""

import json
import os
import signal
import time

import pytest

from clusters import Cluster
from simcouple_plugins.dask import dispatcher
from simcouple_plugins.dask.executor import DaskExecutor
from support import wait_for

GATED = """
import os, time

def simulate(x):
    with open("began", "a") as began:
        print(x, os.getpid(), file=began)
    while not os.path.exists("gate"):
        time.sleep(0.05)
    return x
"""


@pytest.fixture
def cluster(tmp_path):
    made = Cluster(tmp_path / "cluster")
    yield made
    made.close()


def finish(process, status=0):
    printed, told = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in told) == (status, False), told
    return printed and json.loads(printed), told


def test_runs_follow_the_clusters_size_and_a_lost_workers_are_not_blamed(project, cluster):
    project.python_study(GATED, cluster.executor(", shared = true"))
    process = project.start("--json")
    killed = cluster.worker(threads=1)
    wait_for(lambda: len(project.lines("began")) == 1)
    expired = cluster.worker(threads=3)
    wait_for(lambda: len(project.lines("began")) == 4)
    killed.kill()
    for line in project.lines("began")[1:]:  # A batch system signals every process of a job.
        os.kill(int(line.split()[1]), signal.SIGTERM)
    expired.terminate()
    expired.wait()
    project.write("gate", "")
    cluster.worker()
    result, told = finish(process)
    assert (result["simulated"], result["failed"], len(project.lines("began"))) == (6, 0, 10)
    assert "was lost during an evaluation" in told


def test_a_point_that_kills_its_workers_fails_alone(project, cluster):
    model = """
        import time, psutil

        def simulate(x):
            time.sleep(0.3 if x == 0 else 1.5)
            if x == 0:
                psutil.Process().parents()[2].kill()  # After our supervisor and fork server.
            return x
    """
    project.python_study(model, cluster.executor(", tries = 3"))
    project.edit("study.toml", '"random"', '"grid"')
    cluster.worker("--nanny", threads=3)
    result = project.run(evaluations=3)
    assert [(t.params["x"], t.failure) for t in result.trials if not t.ok] == [
        (0, "its Dask worker died or reached its wall time, 3 times in a row")
    ]


def test_a_lost_scheduler_ends_the_run_and_it_resumes(project, cluster):
    model = GATED.replace('exists("gate")', 'exists("gate") and len(open("began").readlines()) > 2')
    project.python_study(model, cluster.executor(", shared = true, connect_timeout = 3, tries = 1"))
    cluster.worker(threads=1)
    process = project.start()
    wait_for(lambda: len(project.lines("began")) == 3)
    cluster.scheduler.kill()
    assert "scheduler was lost" in finish(process, status=1)[1]
    assert "No Dask scheduler answers" in project.cli("run", "study.toml", status=1).stderr
    project.write("gate", "")
    project.edit("study.toml", f'address = "{cluster.address}", ', "")
    result = project.json("run")
    assert (result["evaluations"], result["simulated"], result["failed"]) == (6, 4, 0)


@pytest.mark.timeout(60)
def test_closing_does_not_hang_when_it_meets_a_poll_of_the_scheduler(cluster, monkeypatch):
    monkeypatch.setattr(dispatcher, "_POLL_SECONDS", 0)
    for attempt in range(60):
        executor = DaskExecutor(address=cluster.address)
        executor.start(1)
        time.sleep(attempt / 10_000)
        executor.close()
        assert not executor._thread.is_alive()


def test_a_worker_with_another_version_of_the_tool_is_left_out(project, cluster):
    simulator = """
        command = "echo ${RELEASE:-1}.0 # {{ x }}"
        version = "echo solver ${RELEASE:-1}.0"
    """
    project.command_study(simulator, more=cluster.executor())
    cluster.worker(env={"RELEASE": "2"})
    told = project.cli("run", "study.toml", status=1).stderr
    assert "It has solver 2.0, but the study has solver 1.0" in told
    cluster.worker()
    assert [trial.outputs for trial in project.run(evaluations=8).trials] == [{"value": 1}] * 8
