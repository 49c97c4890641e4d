"""The executor for this machine."""

import math
import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from queue import LifoQueue

from simcouple.contracts.executor import Executor, Job
from simcouple.contracts.outcome import Outcome
from simcouple.execution.nursery import Nursery
from simcouple.execution.sandbox import Sandbox


class LocalExecutor(Executor):
    """Subprocesses on this machine."""

    def start(self, workers: int) -> None:
        self.slots = workers
        self._nursery = Nursery(threads=max(1, usable_cores() // workers))
        self._sandboxes = [Sandbox(self._nursery) for _ in range(workers)]
        self._threads = ThreadPoolExecutor(workers, thread_name_prefix="simcouple")
        # Last in, first out: a warm worker is used again before a cold one is started.
        self._free: LifoQueue[int] = LifoQueue()
        for index in reversed(range(workers)):
            self._free.put(index)

    def submit(self, job: Job) -> Future[Outcome]:
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        for sandbox in self._sandboxes:
            sandbox.interrupt()
        self._threads.shutdown(cancel_futures=True)
        for sandbox in self._sandboxes:
            sandbox.close()
        self._nursery.close()

    def _run(self, job: Job) -> Outcome:
        index = self._free.get()
        try:
            return replace(self._sandboxes[index].run(job), worker=index)
        finally:
            self._free.put(index)


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(cores, math.ceil(quota / period))
    return cores
