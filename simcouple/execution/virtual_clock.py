"""The executor that replays stored runs on a virtual clock, by their recorded durations."""

import heapq
import time
from concurrent.futures import Future
from dataclasses import replace

from simcouple.interfaces.executor import Executor, Job
from simcouple.interfaces.outcome import Outcome


class VirtualClock(Executor):
    """Shows how long an offline study would take on any number of workers."""

    class Options(Executor.Options):
        """The options of the virtual clock."""

        thinking: bool = False
        """Add the real time that the optimizer and the store take. The study is then not
        repeatable."""

    options: Options

    def start(self, workers: int) -> None:
        self.slots = workers
        self._time = 0.0
        self._last_read = time.perf_counter()
        self._free = list(reversed(range(workers)))
        self._due: list[tuple[float, int, Outcome, Future[Outcome]]] = []

    def submit(self, job: Job) -> Future[Outcome]:
        assert job.recorded is not None
        now, worker, outcome = self.now(), self._free.pop(), job.recorded
        if job.timeout and outcome.duration > job.timeout:
            failure = f"would time out after {job.timeout:g} s"
            outcome = replace(outcome.as_failure(failure), status="timeout", duration=job.timeout)
        outcome = replace(outcome, started=job.recorded.started + now, worker=worker)
        future: Future[Outcome] = Future()
        heapq.heappush(self._due, (now + outcome.duration, worker, outcome, future))
        return future

    def idle(self) -> None:
        if self._due:
            self._time = max(self.now(), self._due[0][0])
        while self._due and self._due[0][0] <= self._time:
            _, worker, outcome, future = heapq.heappop(self._due)
            self._free.append(worker)
            future.set_result(outcome)

    def now(self) -> float:
        if self.options.thinking:
            before, self._last_read = self._last_read, time.perf_counter()
            self._time += self._last_read - before
        return self._time
