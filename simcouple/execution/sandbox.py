"""One place to run jobs, one after another, each under a keeper."""

import os
import socket
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Self

from simcouple.contracts.executor import Job
from simcouple.contracts.outcome import Outcome
from simcouple.errors import StudyError
from simcouple.execution.nursery import Nursery
from simcouple.execution.processes import end_tree
from simcouple.execution.worker import Order

_ATTEMPTS = 3


class Sandbox:
    """Runs jobs in a warm, supervised process. What an executor needs on each of its workers."""

    def __init__(self, nursery: Nursery | None = None) -> None:
        self._nursery = nursery or Nursery()
        self._owns_nursery = nursery is None
        self._lock = threading.Lock()
        self._socket: socket.socket | None = None
        self._keeper: Connection | None = None
        self._keeper_pid = 0
        self._shipped: set[str] = set()
        self._interrupted = False

    def run(self, job: Job) -> Outcome:
        """Run a job to its end. Raises `StudyError` for trouble that is not the point's fault."""
        for _ in range(_ATTEMPTS):
            try:
                answer = self._exchange(job)
            except (EOFError, ConnectionError):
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
            if self._socket:
                self._socket.shutdown(socket.SHUT_WR)  # A result on its way still arrives.

    def close(self) -> None:
        self.interrupt()
        if self._keeper:
            with suppress(EOFError, OSError):
                while True:  # The keeper hangs up when its tree is gone.
                    self._keeper.recv_bytes()
            self._keeper_pid = 0
        self._drop_keeper()
        if self._owns_nursery:
            self._nursery.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self, job: Job) -> Outcome | StudyError:
        keeper = self._keeper or self._new_keeper()
        if job.shipment.folder not in self._shipped:
            keeper.send(job.shipment)
            self._shipped.add(job.shipment.folder)
        keeper.send(Order(job.shipment.folder, job.params, job.seed, job.workdir, job.timeout))
        answer: Outcome | StudyError = keeper.recv()
        return answer

    def _new_keeper(self) -> Connection:
        with self._lock:
            if self._interrupted:
                raise CancelledError
            self._socket = self._nursery.new_keeper()
            self._keeper = Connection(os.dup(self._socket.fileno()))
        self._keeper_pid = self._keeper.recv()
        return self._keeper

    def _drop_keeper(self) -> None:
        if self._keeper_pid:
            end_tree(self._keeper_pid)  # A keeper that was killed could not do it.
        with self._lock:
            for end in (self._keeper, self._socket):
                if end is not None:
                    end.close()
            self._keeper, self._socket, self._keeper_pid = None, None, 0
        self._shipped.clear()
