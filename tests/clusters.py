"""A real Dask scheduler and workers, as processes on loopback."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

from support import wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
DASK = [sys.executable, "-m", "dask"]


class Cluster:
    """A scheduler, to which a test adds workers. `close` kills them all."""

    def __init__(self, folder, *flags):
        self.folder, self.processes = folder, []
        folder.mkdir()
        self.file = folder / "scheduler.json"
        words = ["scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", self.file, *flags]
        self.scheduler, _ = self._start([*DASK, *words], {})
        wait_for(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def worker(self, *flags, threads=2, env=None, blind_to=None):
        """Start a worker. If it is `blind_to` a folder, it sees an empty one in its place."""
        words = [*DASK, "worker", self.address, *LOOPBACK, "--nthreads", str(threads), *flags]
        words += ["--local-directory", self.folder, *["--no-nanny"] * ("--nanny" not in flags)]
        if blind_to:
            hide = 'mount -t tmpfs tmpfs "$0" && exec "$@"'
            words = ["unshare", "-rm", "sh", "-c", hide, blind_to, *words]
        process, log = self._start(words, env or {})
        wait_for(lambda: "Registered to" in log.read_text())
        return process

    def executor(self, more=""):
        return f'executor = {{ name = "dask", address = "{self.address}"{more} }}\n'

    def close(self):
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _start(self, words, env):
        log = self.folder / f"{len(self.processes)}.log"
        with open(log, "w") as stream:
            process = subprocess.Popen(
                words, cwd=self.folder, env=os.environ | env, stderr=stream, start_new_session=True
            )
        self.processes.append(process)
        return process, log
