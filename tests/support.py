"""A user's project folder, and the real command line run in it."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from textwrap import dedent

import psutil
import pytest

import simcouple as sc
from forking import run_forked

ROOT = Path(__file__).parents[1]
SIMCOUPLE = str(Path(sys.executable).with_name("simcouple"))

PYTHON_STUDY = """
[simulator]
name = "python"
function = "model.py:simulate"
[parameters]
x = { low = 0.0, high = 1.0 }
[optimizer]
name = "random"
[run]
evaluations = 6
workers = 2
"""


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.started = []
        folder.mkdir()

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else dedent(text).lstrip("\n").encode())
        if path.read_bytes().startswith(b"#!"):
            path.chmod(0o755)
        return path

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def python_study(self, model, more=""):
        self.write("model.py", model)
        self.write("study.toml", PYTHON_STUDY + dedent(more))

    def command_study(self, simulator, parameters="x = { low = 0.0, high = 1.0 }", more=""):
        self.write(
            "study.toml",
            f'[simulator]\nname = "command"\n{dedent(simulator)}\n[parameters]\n{parameters}\n'
            f'[optimizer]\nname = "random"\n[run]\nevaluations = 2\nworkers = 2\n{dedent(more)}',
        )

    def run(self, **settings):
        return sc.run(self.folder / "study.toml", **settings)

    def cli(self, *words, status=0, env=None):
        """With an `env`, even an empty one, Python starts afresh."""
        command = [SIMCOUPLE, *map(str, words)]
        if env is None:
            done = run_forked(command, self.folder)
        else:
            how = {"cwd": self.folder, "env": os.environ | env}
            done = subprocess.run(command, capture_output=True, text=True, **how)
        assert done.returncode == status, done.stdout + done.stderr
        assert "simcouple/cli" not in done.stderr, "a traceback reached the user"
        return done

    def json(self, command, *words, **how):
        return json.loads(self.cli(command, "study.toml", "--json", *words, **how).stdout)

    def script(self, name):
        done = subprocess.run(
            [sys.executable, name], cwd=self.folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def start(self, *words):
        process = subprocess.Popen(
            [SIMCOUPLE, "run", "study.toml", *map(str, words)],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.started.append(process)
        return process

    def lines(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def is_alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    return False


def need(command, what):
    """Skip unless a tool works here. In CI, a missing tool is a failure."""
    with suppress(OSError):
        if subprocess.run(command, capture_output=True).returncode == 0:
            return
    pytest.skip(f"needs {what}")


def need_open_mpi(monkeypatch):
    need(["ompi_info", "--version"], "Open MPI")
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.setenv(name, "1")


def shared_file(name):
    """One of other people's files, which lie beside the repository and not in it.

    In CI, a missing file is a failure.
    """
    path = Path(os.environ.get("SIMCOUPLE_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"needs {name} in the folder that SIMCOUPLE_DATA names")
    return path


def course(result):
    return [(trial.params, trial.seed, trial.outputs) for trial in result.trials]
