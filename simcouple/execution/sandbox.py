"""One place to run jobs, one after another, each under a supervisor."""

import socket
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Self

from simcouple.execution.channel import Channel
from simcouple.execution.fork_server import ForkServer
from simcouple.execution.requests import Order
from simcouple.execution.termination import end_tree
from simcouple.interfaces.executor import DEFAULT_GRACE, Job
from simcouple.interfaces.outcome import Outcome
from simcouple.util.errors import StudyError

_ATTEMPTS = 3


class Sandbox:
    """Runs jobs in a warm, supervised process. What an executor needs on each of its workers."""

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
        """Run a job to its end. Raises `StudyError` for trouble that is not the point's fault."""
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
        """From any thread: end the running job. `run` raises `CancelledError` from then on."""
        with self._lock, suppress(OSError):
            self._interrupted = True
            if self._supervisor:
                self._supervisor.socket.shutdown(
                    socket.SHUT_WR
                )  # A result on its way still arrives.

    def close(self) -> None:
        self.interrupt()
        if self._supervisor:
            with suppress(OSError):
                while True:  # The supervisor hangs up when its tree is gone.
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
        order = Order(
            prepared, job.params, job.seed, job.workdir, job.timeout, self._number, job.grace
        )._replace(archive_mb=job.archive_mb, archive=job.archive)
        supervisor.send((order, None if prepared in self._shipped else job.shipment))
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
            end_tree(
                self._supervisor_pid, self._grace
            )  # A supervisor that was killed could not do it.
        with self._lock:
            if self._supervisor:
                self._supervisor.close()
            self._supervisor, self._supervisor_pid = None, 0
        self._shipped.clear()
