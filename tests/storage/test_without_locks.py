"""A file system that refuses every lock, as Lustre without `flock` and NFS without `lockd` do."""

import errno
import signal
import subprocess

import pytest

from support import need, wait_for

REFUSE_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>

int flock(int descriptor, int operation) { errno = CODE; return -1; }

#define WRAP(name) \\
    int name(int descriptor, int command, ...) { \\
        va_list rest; \\
        va_start(rest, command); \\
        void *argument = va_arg(rest, void *); \\
        va_end(rest); \\
        if (command == F_GETLK || command == F_SETLK || command == F_SETLKW) return flock(0, 0); \\
        int (*real)(int, int, ...) = dlsym(RTLD_NEXT, #name); \\
        return real(descriptor, command, argument); \\
    }
WRAP(fcntl)
WRAP(fcntl64)
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def without_locks(project, request):
    need(["gcc", "--version"], "gcc")
    source, library = project.write("locks.c", REFUSE_LOCKS), project.folder.parent / "locks.so"
    compile_ = ["gcc", "-shared", "-fPIC", f"-DCODE={request.param}", source, "-o", library, "-ldl"]
    subprocess.run(compile_, check=True)
    return {"LD_PRELOAD": str(library)}


def test_a_study_runs_is_read_and_has_one_writer(project, without_locks, monkeypatch):
    project.command_study(
        f"""
        setup = "sh -c 'echo once >> \\"$0/setups\\"; sleep 1' '{project.folder}'"
        command = "sh -c 'sleep 0.1; echo $0' {{{{ x }}}}"
        """
    )
    with monkeypatch.context() as patched:
        patched.setenv("LD_PRELOAD", without_locks["LD_PRELOAD"])
        process = project.start("--evaluations", 10**6)
    wait_for(lambda: len(list(project.folder.glob("study.runs/1/*.log"))) > 3)
    status = project.json("status", env=without_locks)
    assert (status["running"], status["evaluations"] > 0, status["failed"]) == (True, True, 0)
    refused = project.cli("run", "study.toml", status=2, env=without_locks)
    assert "another run is using this store" in refused.stderr
    process.send_signal(signal.SIGKILL)
    assert "offers no locks" in process.communicate()[1]
    stopped = project.json("status", env=without_locks)
    assert not stopped["running"]
    total = stopped["evaluations"] + 3
    resumed = project.json("run", "--evaluations", total, env=without_locks)
    assert resumed["simulated"] + resumed.get("reread", 0) == 3  # The kill may spare an archive.
    assert project.lines("setups") == ["once"]
    assert [path.name for path in project.folder.glob("study.db*")] == ["study.db"]


def test_the_log_of_a_run_that_was_killed_elsewhere_is_read(project, without_locks):
    project.python_study(
        "import time\ndef simulate(x):\n    print(x)\n    time.sleep(0.05)\n    return x"
    )
    process = project.start("--evaluations", 10**6)
    wait_for(lambda: len(list(project.folder.glob("study.runs/1/*.log"))) > 5)
    process.send_signal(signal.SIGKILL)
    process.wait()
    assert (project.folder / "study.db-wal").exists()
    done = project.json("status", env=without_locks)["evaluations"]
    assert done > 2
    assert project.json("run", "--evaluations", done + 3, env=without_locks)["simulated"] == 3
