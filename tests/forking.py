"""The command line in a process of its own, forked from one that has done the slow imports."""

import multiprocessing
import os
import sys
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryDirectory

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "simcouple.cli.app",
        "simcouple.cli.run",
        "simcouple.reporting.html.report",
        "scipy.stats",
        "sklearn.ensemble",
        "pytest",  # A fork imports its parent's main module.
    ]
)
_PATH = list(sys.path)  # Before any study has added its folder.


def run_forked(command, folder):
    with TemporaryDirectory() as logs:
        streams = [Path(logs, name) for name in ("stdout", "stderr")]
        given = (command, folder, dict(os.environ), _PATH, streams)
        process = _FORKS.Process(target=_main, args=given)
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        return CompletedProcess(command, process.exitcode, *map(Path.read_text, streams))


def _main(command, folder, environment, path, streams):
    from simcouple.cli.app import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[:], sys.path[:] = command, path
    for descriptor, stream in enumerate(streams, 1):
        os.dup2(os.open(stream, os.O_WRONLY | os.O_CREAT), descriptor)
    main()
