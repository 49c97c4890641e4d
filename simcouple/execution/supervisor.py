"""The process between the study and a worker.

It runs no user code, so it can always enforce a time-out, and it outlives a main process that
was killed just long enough to end the worker's tree.
"""

import math
import os
import pickle
import select
import signal
import socket
import sys
import time
from contextlib import suppress

from simcouple.execution.channel import Channel
from simcouple.execution.logs import Spool
from simcouple.execution.processes import adopt_orphans, describe_exit, fork
from simcouple.execution.requests import Order, conclude
from simcouple.execution.termination import end_tree
from simcouple.execution.worker import Worker
from simcouple.interfaces.executor import DEFAULT_GRACE, Shipment
from simcouple.interfaces.outcome import Outcome
from simcouple.util.errors import StudyError

_LOOK_EVERY = 0.25
_EXIT_PATIENCE = 2.0
"""Seconds for a worker that has crashed or is idle to exit by itself."""


class Supervisor:
    """Passes orders and answers through, and answers for a worker that cannot."""

    def __init__(self, study: Channel) -> None:
        self._study = study
        self._watched = select.poll()
        self._watched.register(study.socket, select.POLLIN)
        self._shipments: dict[str, Shipment] = {}
        self._loaded: set[str] = set()
        self._worker: Channel | None = None
        self._worker_pid = 0
        self._exit_code: int | None = None
        self._order: Order | None = None
        self._busy = False

    def serve(self) -> None:
        os.setsid()
        adopt_orphans()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, _leave)
        try:
            with suppress(ConnectionError):
                self._study.send(os.getpid())
                while True:
                    self._study.send_bytes(self._carry_out(self._study.receive_bytes()))
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        finally:
            self._retire_worker()

    def _carry_out(self, request: bytes) -> bytes:
        order, shipment = pickle.loads(request)
        if shipment:
            self._shipments[shipment.folder] = shipment
            request = pickle.dumps((order, None))
        shipment = self._shipments[order.prepared]
        if self._worker and (self._has_exited() or (shipment.fresh_process and self._loaded)):
            self._retire_worker()
        if shipment.folder not in self._loaded and (error := self._load(order, shipment)):
            return pickle.dumps(error)
        answer = self._ask(order, request)
        if shipment.failure_spoils_process and not _is_success(pickle.loads(answer)):
            self._retire_worker()
        return answer

    def _load(self, order: Order, shipment: Shipment) -> StudyError | None:
        """Import and prepare. That is no point's fault, and is not on any evaluation's clock."""
        setup = order._replace(workdir=f"{order.workdir}-setup", timeout=shipment.setup_timeout)
        answer = pickle.loads(self._ask(setup, pickle.dumps((setup, shipment))))
        if isinstance(answer, StudyError):
            return answer
        if answer.status != "ok":
            cause = f"{answer.failure}\n{answer.log_tail}".strip()
            return StudyError(f"The simulator could not be set up: {cause}")
        self._loaded.add(shipment.folder)
        return None

    def _ask(self, order: Order, request: bytes) -> bytes:
        worker = self._worker or self._hire_worker()
        started, deadline = time.time(), time.monotonic() + (order.timeout or math.inf)
        self._order, self._busy, is_shown = order, True, False
        with suppress(ConnectionError):
            worker.send_bytes(request)
        while (left := deadline - time.monotonic()) > 0:
            ready = dict(self._watched.poll(1000 * min(left, _LOOK_EVERY)))
            if worker.socket.fileno() in ready:
                with suppress(ConnectionError):
                    answer, self._busy = worker.receive_bytes(), False
                    if is_shown:
                        self._spool(order).stop_showing(order.workdir)
                    return answer
                return self._answer_for_worker(order, self._crash(), started)
            if ready:
                raise ConnectionError("the study hung up")
            if self._has_exited():  # A child of the worker can hold its channel open.
                return self._answer_for_worker(order, self._crash(), started)
            self._spool(order).show_as(order.workdir)
            is_shown = True
        timeout = Outcome("timeout", failure=f"timed out after {order.timeout:g} s")
        return self._answer_for_worker(order, timeout, started)

    def _crash(self) -> Outcome:
        self._await_exit()
        how = "stopped answering" if self._exit_code is None else describe_exit(self._exit_code)
        return Outcome("failed", failure=f"the simulator's process {how}")

    def _answer_for_worker(self, order: Order, outcome: Outcome, started: float) -> bytes:
        self._end_worker()
        return pickle.dumps(conclude(order, outcome, started, self._spool(order)))

    def _spool(self, order: Order) -> Spool:
        return Spool(os.path.dirname(order.workdir), self._worker_pid)

    def _hire_worker(self) -> Channel:
        ours, theirs = map(Channel, socket.socketpair())

        def work() -> None:
            ours.close()
            self._study.close()
            Worker(theirs).serve()

        self._worker, self._worker_pid, self._exit_code = ours, fork(work), None
        self._watched.register(ours.socket, select.POLLIN)
        theirs.close()
        return ours

    def _retire_worker(self) -> None:
        self._end_worker()
        if self._order:
            self._spool(self._order).remove()

    def _end_worker(self) -> None:
        if self._worker is None:
            return
        # A supervisor that left during the grace period would never send the SIGKILL.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        self._watched.unregister(self._worker.socket)
        self._worker.close()
        self._worker = None
        self._loaded.clear()
        if not self._busy:
            self._await_exit()  # An idle worker leaves by itself, after its `atexit` handlers.
        end_tree(os.getpid(), self._order.grace if self._order else DEFAULT_GRACE)
        self._has_exited()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])

    def _await_exit(self) -> None:
        deadline = time.monotonic() + _EXIT_PATIENCE
        while not self._has_exited() and time.monotonic() < deadline:
            time.sleep(0.002)

    def _has_exited(self) -> bool:
        """Whether the worker is gone. Reaps adopted orphans along the way."""
        with suppress(ChildProcessError):
            while (child := os.waitpid(-1, os.WNOHANG))[0]:
                if child[0] == self._worker_pid:
                    self._exit_code = os.waitstatus_to_exitcode(child[1])
        return self._exit_code is not None


def _is_success(answer: Outcome | StudyError) -> bool:
    return isinstance(answer, Outcome) and answer.status == "ok"


def _leave(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit()
