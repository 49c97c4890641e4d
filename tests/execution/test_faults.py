"""Simulators that hang, crash or misbehave, on real processes."""

import os
import signal

import pytest

import simcouple as sc
from support import is_alive, wait_for

UNIT = {"x": sc.Real(0, 1)}


@pytest.mark.parametrize(
    ("fault", "failure", "in_log"),
    [
        ("raise KeyError('licence')", "KeyError: 'licence'", 'model.py", line 5'),
        ("ctypes.string_at(0)", "SIGSEGV", "Segmentation fault"),
        ("os._exit(3)", "exited with status 3", ""),
        ("sys.exit(4)", "SystemExit: 4", ""),
        ("os.killpg(0, 9)", "SIGKILL", ""),
        ("return float('nan')", "'value' is nan", ""),
        ("return -float('inf')", "'value' is -inf", ""),
        ("return None", "but got None", ""),
        ("return {'valeu': -1}", "'value' is missing. Did you mean 'valeu'?", ""),
    ],
)
def test_a_fault_is_a_recorded_failure_and_never_the_best(project, fault, failure, in_log):
    project.python_study(
        f"""
        import ctypes, os, sys
        def simulate(x):
            if x < 0.5:
                print("last words")
                {fault}
            return x
        """,
        '[objectives]\nvalue = "minimize"',
    )
    assert project.run().evaluations == 6
    result = project.run()  # As read back from the store.
    failed = [trial for trial in result.trials if trial.params["x"] < 0.5]
    assert 0 < len(failed) == result.failed < 6
    assert result.best.params["x"] >= 0.5
    for trial in failed:
        assert failure in trial.failure
        assert "last words" in trial.log_tail
        assert in_log in trial.log_tail


def test_a_hang_gets_sigterm_then_sigkill_for_the_whole_tree(project):
    project.write(
        "hang.sh",
        """
        #!/bin/sh
        [ "$1" = fine ] && echo 1 && exit
        (trap 'echo saving; echo term >> "$2/polite"; exit' TERM; while :; do sleep 0.1; done) &
        echo $! >> "$2/pids"
        (trap '' TERM; exec sleep 1000) &
        echo $! >> "$2/pids"
        python3 -c 'import os, sys, time
        if os.fork(): sys.exit()
        os.setsid(); print(os.getpid(), file=open(sys.argv[1], "a"), flush=True); time.sleep(1000)
        ' "$2/pids"
        echo stuck here
        wait
        """,
    )
    project.command_study(
        f"command = \"./hang.sh {{{{ how }}}} '{project.folder}'\"",
        'how = { choices = ["hang", "fine"] }',
        "timeout = 3",
    )
    trials = {trial.params["how"]: trial for trial in project.run().trials}
    assert (trials["hang"].status, trials["fine"].status) == ("timeout", "ok")
    assert "stuck here" in trials["hang"].log_tail
    assert project.lines("polite") == ["term"]
    assert len(project.lines("pids")) == 3
    assert not any(map(is_alive, project.lines("pids")))


def test_a_python_hang_that_holds_the_interpreter_ends_and_shows_its_line(project):
    project.python_study(
        """
        import re
        def simulate(x):
            if x > 0.8:
                re.match("(a+)+b", "a" * 99)
            return x
        """,
        "timeout = 1",
    )
    result = project.run()
    hung = [trial for trial in result.trials if trial.status == "timeout"]
    assert 0 < len(hung) == result.failed == sum(t.params["x"] > 0.8 for t in result.trials)
    assert 'model.py", line 4' in hung[0].log_tail


def test_import_time_is_not_on_the_clock(project):
    project.python_study(
        "import time\ntime.sleep(1.5)\ndef simulate(x):\n    return x", "timeout = 1"
    )
    assert project.run().failed == 0


def test_retries_run_the_same_point_again_and_count_once(project):
    project.python_study(
        """
        import os
        def simulate(x, seed):
            with open(f"tries-{x}-{seed}", "a") as tries:
                tries.write("+")
            if os.path.getsize(tries.name) < 3:
                os.abort()
            return x
        """,
        "retries = 2",
    )
    result = project.run()
    assert (result.evaluations, result.failed) == (6, 0)
    assert [path.read_text() for path in project.folder.glob("tries-*")] == ["+++"] * 6


def test_a_study_whose_first_runs_all_fail_stops_with_the_cause(project):
    project.python_study(
        "def simulate(x):\n    print('no licence')\n    raise OSError('server down')"
    )
    done = project.cli("run", "study.toml", "--evaluations", 500, status=1)
    assert "OSError: server down" in done.stderr
    assert "no licence" in done.stderr
    status = project.json("status")
    assert status["stop_reason"] == "first runs failed"
    assert 8 <= status["failed"] <= 9


def test_quick_crashes_do_not_stop_a_study_whose_first_success_is_slow():
    def simulate(x):
        import time

        time.sleep(1 if x == 0 else 0)
        return 1 / (x == 0)

    result = sc.optimize(simulate, UNIT, start={"x": 0}, evaluations=30, workers=2)
    assert (result.evaluations, result.failed) == (30, 29)


def test_failures_are_not_cached_and_can_be_retried(project):
    project.python_study(
        "import os\ndef simulate(x):\n    assert x > 0.5 or os.path.exists('licence')\n    return x"
    )
    failed = project.run().failed
    project.write("licence", "")
    assert project.run().failed == failed > 0
    retried = project.json("run", "--retry-failed")
    assert (retried["evaluations"], retried["simulated"], retried["failed"]) == (6, failed, 0)
    (project.folder / "licence").unlink()
    more = project.run(evaluations=12).failed
    project.write("licence", "")
    project.edit("study.toml", "[run]", '[objectives]\nvalue = "maximize"\n[run]')
    other = project.run(evaluations=12)
    assert (other.failed, other.simulated) == (0, more)


def test_a_killed_supervisor_costs_no_failure_and_leaves_no_worker(project):
    project.python_study(
        """
        import os, time
        def simulate(x):
            if not os.path.exists("go"):
                print(os.getpid(), os.getppid(), file=open("ids", "a"), flush=True)
                time.sleep(1000)
            return x
        """
    )
    process = project.start("--workers", 1)
    wait_for(lambda: project.lines("ids"))
    worker, supervisor = map(int, project.lines("ids")[0].split())
    project.write("go", "")
    os.kill(supervisor, signal.SIGKILL)
    assert process.wait() == 0
    assert project.json("status")["failed"] == 0
    assert not is_alive(worker)


def test_the_time_limit_ends_runs_in_flight_and_they_resume(project):
    project.python_study(
        "import os, time\ndef simulate(x):\n    return os.path.exists('go') or time.sleep(1000)"
    )
    stopped = project.run(time_limit=1)
    assert (stopped.stop_reason, stopped.evaluations) == ("time limit reached", 0)
    project.write("go", "")
    assert project.run().evaluations == 6
