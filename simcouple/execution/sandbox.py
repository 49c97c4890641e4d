"""One place to run jobs, one after another, each under a keeper."""

import socket
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Self

from simcouple.contracts.executor import DEFAULT_GRACE, Job
from simcouple.contracts.outcome import Outcome
from simcouple.errors import StudyError
from simcouple.execution.channel import Channel
from simcouple.execution.nursery import Nursery
from simcouple.execution.orders import Order
from simcouple.execution.termination import end_tree

_ATTEMPTS = 3


class Sandbox:
    """Runs jobs in a warm, supervised process. What an executor needs on each of its workers."""

    def __init__(self, number: int = 0, nursery: Nursery | None = None) -> None:
        self._number = number
        self._nursery = nursery or Nursery()
        self._owns_nursery = nursery is None
        self._lock = threading.Lock()
        self._keeper: Channel | None = None
        self._keeper_pid = 0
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
                self._drop_keeper()
                continue
            if isinstance(answer, StudyError):
                raise answer
            return answer
        return Outcome("failed", failure=f"its supervising process died {_ATTEMPTS} times")

    def interrupt(self) -> None:
        """From any thread: end the running job. `run` raises `CancelledError` from then on."""
        with self._lock, suppress(OSError):
            self._interrupted = True
            if self._keeper:
                self._keeper.socket.shutdown(socket.SHUT_WR)  # A result on its way still arrives.

    def close(self) -> None:
        self.interrupt()
        if self._keeper:
            with suppress(OSError):
                while True:  # The keeper hangs up when its tree is gone.
                    self._keeper.receive_bytes()
            self._keeper_pid = 0
        self._drop_keeper()
        if self._owns_nursery:
            self._nursery.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self, job: Job) -> Outcome | StudyError:
        keeper, prepared = self._keeper or self._new_keeper(), job.shipment.folder
        order = Order(
            prepared, job.params, job.seed, job.workdir, job.timeout, self._number, job.grace
        )
        keeper.send((order, None if prepared in self._shipped else job.shipment))
        self._shipped.add(prepared)
        answer: Outcome | StudyError = keeper.receive()
        return answer

    def _new_keeper(self) -> Channel:
        with self._lock:
            if self._interrupted:
                raise CancelledError
            try:
                self._keeper = self._nursery.new_keeper()
            except OSError as error:
                raise StudyError(f"Cannot start a worker: {error.strerror}. Use fewer.") from None
        self._keeper_pid = self._keeper.receive()
        return self._keeper

    def _drop_keeper(self) -> None:
        if self._keeper_pid:
            end_tree(self._keeper_pid, self._grace)  # A keeper that was killed could not do it.
        with self._lock:
            if self._keeper:
                self._keeper.close()
            self._keeper, self._keeper_pid = None, 0
        self._shipped.clear()
