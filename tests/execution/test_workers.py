import os
import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import simcouple as sc
from simcouple.execution.worker_pool import usable_cores
from simcouple.toolkit import Sandbox
from support import wait_for

UNIT = {"x": sc.Real(0, 1)}
VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def values(function, **how):
    return [trial.loss for trial in sc.optimize(function, UNIT, **how).trials]


def test_workers_stay_warm_unless_a_fresh_process_is_asked_for():
    warm = set(values(lambda x: os.getpid(), evaluations=8, workers=2))
    fresh = set(values(lambda x: os.getpid(), evaluations=8, workers=2, fresh_process=True))
    assert (len(warm) <= 2, len(fresh)) == (True, 8)
    assert os.getpid() not in warm | fresh


@pytest.mark.parametrize(("spoils", "processes"), [(False, 1), (True, 2)])
def test_a_process_that_a_failure_spoils_is_not_used_again(spoils, processes):
    class Fragile(sc.Simulator):
        failure_spoils_process = spoils

        def simulate(self, run):
            return 0 / (run.params["n"] - 3) + os.getpid()

    result = sc.optimize(Fragile, {"n": sc.Integer(1, 5)}, optimizer="grid", workers=1)
    assert len({trial.loss for trial in result.trials if trial.ok}) == processes


def test_a_plain_functions_worker_starts_without_numpy():
    assert values(lambda x: "numpy" in sys.modules, evaluations=1, workers=1) == [False]


def test_all_workers_run_at_once(tmp_path):
    def meet(x):
        (tmp_path / str(x)).touch()
        while len(os.listdir(tmp_path)) < 5:
            time.sleep(0.01)
        return x

    assert sc.optimize(meet, UNIT, evaluations=5, workers=5, timeout=30).failed == 0


@pytest.mark.parametrize(
    ("user", "expected"),
    [({}, 111), ({"MKL_NUM_THREADS": "3"}, 113), ({"OMP_NUM_THREADS": "4"}, 400)],
)
def test_threads_are_capped_unless_the_user_set_them(monkeypatch, user, expected):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    for name, value in user.items():
        monkeypatch.setenv(name, value)

    def digits(x):
        return int("".join(os.environ.get(name, "0") for name in VARIABLES))

    assert values(digits, evaluations=1, workers=usable_cores()) == [expected]
    assert {name: os.environ[name] for name in VARIABLES if name in os.environ} == user


def test_forked_workers_do_not_share_a_random_stream():
    import numpy as np

    drawn = values(lambda x: np.random.random(), evaluations=6, workers=3, fresh_process=True)
    assert len(set(drawn)) == 6


def test_a_model_may_use_a_process_pool_of_its_own(project):
    project.python_study(
        """
        import multiprocessing
        def square(v):
            return v * v
        def simulate(x):
            with multiprocessing.get_context("fork").Pool(2) as pool:
                return sum(pool.map(square, [1, 2]))
        """
    )
    assert [trial.loss for trial in project.run(evaluations=2).trials] == [5, 5]


def test_each_log_holds_its_own_run_and_can_be_followed_live(project):
    project.python_study(
        """
        import ctypes, os, sys, time
        def simulate(x):
            if x > 0.6:
                print("out", x)
                print("err", x, file=sys.stderr)
                while not os.path.exists("go"):
                    time.sleep(0.01)
                ctypes.CDLL(None).printf(b"from C")
            else:
                time.sleep(0.4)
            return x
        """
    )
    process = project.start("--workers", 1)
    wait_for(lambda: project.lines("study.runs/1/00000.log"))
    project.write("go", "")
    assert process.wait() == 0
    loud = {t.number: t.params["x"] for t in project.run().trials if t.params["x"] > 0.6}
    logs = {path.name: path.read_text() for path in (project.folder / "study.runs/1").iterdir()}
    assert logs == {f"{n:05d}.log": f"out {x}\nfrom Cerr {x}\n" for n, x in loud.items()}


def test_a_strangers_executor_can_send_jobs_elsewhere():
    class OneAtATime(sc.Executor):
        def start(self, workers):
            self.slots, self.sandbox, self.thread = 1, Sandbox(), ThreadPoolExecutor(1)

        def submit(self, job):
            return self.thread.submit(self.sandbox.run, pickle.loads(pickle.dumps(job)))

        def close(self):
            self.sandbox.interrupt()
            self.thread.shutdown()
            self.sandbox.close()

    assert values(lambda x: 7, evaluations=3, executor=OneAtATime()) == [7, 7, 7]
