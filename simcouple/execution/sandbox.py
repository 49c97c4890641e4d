"""The sandbox: one supervised worker process, as the main process sees it."""

import socket
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Self

from simcouple.execution.channel import Channel
from simcouple.execution.fork_server import ForkServer
from simcouple.execution.run_request import RunRequest
from simcouple.execution.termination import end_tree
from simcouple.interfaces.executor import DEFAULT_GRACE, Job
from simcouple.interfaces.outcome import Outcome
from simcouple.util.errors import StudyError

_ATTEMPTS = 3


class Sandbox:
    """Runs jobs one after another in a supervised process, which is reused between jobs.

    An executor needs one sandbox for each of its workers. `number` identifies the worker in the
    outcomes. `nursery` is a fork server to share with other sandboxes.
    """

    def __init__(self, number: int = 0, nursery: ForkServer | None = None) -> None:
        self._number = number
        self._fork_server = nursery or ForkServer()
        self._owns_fork_server = nursery is None
        self._lock = threading.Lock()
        self._supervisor: Channel | None = None
        self._supervisor_pid = 0
        self._shipped: set[str] = set()
        self._interrupted = False
        self._grace = DEFAULT_GRACE

    def run(self, job: Job) -> Outcome:
        """Run a job to its end. Raise `StudyError` for trouble that the design did not cause."""
        self._grace = job.grace
        for _ in range(_ATTEMPTS):
            try:
                answer = self._exchange(job)
            except ConnectionError:
                self._drop_supervisor()
                continue
            if isinstance(answer, StudyError):
                raise answer
            return answer
        return Outcome("failed", failure=f"its supervising process died {_ATTEMPTS} times")

    def interrupt(self) -> None:
        """End the running job, from any thread. `run` raises `CancelledError` from then on."""
        with self._lock, suppress(OSError):
            self._interrupted = True
            if self._supervisor:
                # Only our side is closed, so an outcome that is on its way still arrives.
                self._supervisor.socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        self.interrupt()
        if self._supervisor:
            with suppress(OSError):
                while True:  # The supervisor disconnects when all its processes have ended.
                    self._supervisor.receive_bytes()
            self._supervisor_pid = 0
        self._drop_supervisor()
        if self._owns_fork_server:
            self._fork_server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self, job: Job) -> Outcome | StudyError:
        supervisor, prepared = self._supervisor or self._new_supervisor(), job.shipment.folder
        request = RunRequest(
            prepared, job.params, job.seed, job.workdir, job.timeout, self._number, job.grace
        )._replace(archive_mb=job.archive_mb, archive=job.archive)
        supervisor.send((request, None if prepared in self._shipped else job.shipment))
        self._shipped.add(prepared)
        answer: Outcome | StudyError = supervisor.receive()
        return answer

    def _new_supervisor(self) -> Channel:
        with self._lock:
            if self._interrupted:
                raise CancelledError
            try:
                self._supervisor = self._fork_server.new_supervisor()
            except OSError as error:
                raise StudyError(f"Cannot start a worker: {error.strerror}. Use fewer.") from None
        self._supervisor_pid = self._supervisor.receive()
        return self._supervisor

    def _drop_supervisor(self) -> None:
        if self._supervisor_pid:
            # A supervisor that was killed has not ended its worker's processes.
            end_tree(self._supervisor_pid, self._grace)
        with self._lock:
            if self._supervisor:
                self._supervisor.close()
            self._supervisor, self._supervisor_pid = None, 0
        self._shipped.clear()
