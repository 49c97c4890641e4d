"""The pool of worker processes on this machine."""

import math
import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from simcouple.execution.fork_server import ForkServer
from simcouple.execution.sandbox import Sandbox
from simcouple.interfaces.executor import Executor, Job
from simcouple.interfaces.outcome import Outcome


class LocalExecutor(Executor):
    """Runs jobs in a pool of worker processes on this machine."""

    def start(self, workers: int) -> None:
        self.slots = workers
        threads = max(1, usable_cores() // workers)
        self._fork_server = ForkServer(threads, preload=("numpy",) if workers > 2 else ())
        self._sandboxes = [Sandbox(number, self._fork_server) for number in range(workers)]
        self._free = self._sandboxes[::-1]  # A stack: a warm worker is used before a cold one.
        self._threads = ThreadPoolExecutor(workers, thread_name_prefix="simcouple")

    def submit(self, job: Job) -> Future[Outcome]:
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        for sandbox in self._sandboxes:
            sandbox.interrupt()
        self._threads.shutdown(cancel_futures=True)
        for sandbox in self._sandboxes:
            sandbox.close()
        self._fork_server.close()

    def _run(self, job: Job) -> Outcome:
        sandbox = self._free.pop()
        try:
            return sandbox.run(job)
        finally:
            self._free.append(sandbox)


def usable_cores() -> int:
    """Return the number of cores that this process may use, within a container's quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(cores, math.ceil(quota / period))
    return cores
