"""The process between the study and a worker.

It runs no user code, so it can always enforce a time-out, and it outlives a main process that
was killed just long enough to end the worker's tree.
"""

import os
import select
import signal
import sys
import time
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, Pipe

from simcouple.contracts.executor import Shipment
from simcouple.contracts.outcome import Outcome
from simcouple.errors import StudyError
from simcouple.execution.logs import close_log
from simcouple.execution.processes import GRACE, adopt_orphans, describe_exit, end_tree, fork
from simcouple.execution.worker import Order, Worker

_LOOK_EVERY = 0.25
_LEAST_FREE_BYTES = 64 * 1024


class Keeper:
    """Answers each `Order` with an `Outcome` or a `StudyError`, until the study hangs up."""

    def __init__(self, study: Connection) -> None:
        self._study = study
        self._shipments: dict[str, Shipment] = {}
        self._loaded: set[str] = set()
        self._worker: Connection | None = None
        self._worker_pid = 0
        self._exit_code: int | None = None
        self._busy = False

    def serve(self) -> None:
        os.setsid()
        adopt_orphans()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, _leave)
        try:
            with suppress(EOFError, ConnectionError):
                self._study.send(os.getpid())
                while True:
                    request = self._study.recv()
                    if isinstance(request, Shipment):
                        self._shipments[request.folder] = request
                    else:
                        self._study.send(self._carry_out(request))
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            self._dismiss_worker()

    def _carry_out(self, order: Order) -> Outcome | StudyError:
        shipment = self._shipments[order.prepared]
        if self._has_exited():
            self._dismiss_worker()
        if shipment.folder not in self._loaded and (error := self._load(shipment, order.workdir)):
            return error
        started, clock = time.time(), time.perf_counter()
        outcome = self._ask(order, order.workdir, order.timeout)
        duration = time.perf_counter() - clock
        if shipment.fresh_process:
            self._dismiss_worker()
        if isinstance(outcome, StudyError):
            return outcome
        failed = outcome.status != "ok"
        # With no room left a run may fail, or leave half a file that reads like a result.
        if (failed or os.path.isdir(order.workdir)) and _is_full(os.path.dirname(order.workdir)):
            return StudyError(
                f"The disk that holds {os.path.dirname(order.workdir)} is full. Results so far "
                "are stored. Free some space and run the same command to go on."
            )
        tail = close_log(order.workdir)
        return replace(outcome, log_tail=tail, started=started, duration=duration)

    def _load(self, shipment: Shipment, workdir: str) -> StudyError | None:
        """Import and prepare. That is no point's fault, and is not on any evaluation's clock."""
        log = f"{workdir}-setup"
        outcome = self._ask(shipment, log, shipment.setup_timeout)
        tail = close_log(log)
        if isinstance(outcome, StudyError):
            return outcome
        if outcome.status != "ok":
            return StudyError(
                f"The simulator could not be set up: {outcome.failure}\n{tail}".strip()
            )
        self._loaded.add(shipment.folder)
        return None

    def _ask(
        self, request: Shipment | Order, workdir: str, timeout: float | None
    ) -> Outcome | StudyError:
        worker = self._worker or self._hire_worker()
        deadline = time.monotonic() + (timeout or float("inf"))
        watched = select.poll()
        watched.register(worker, select.POLLIN)
        watched.register(self._study, select.POLLIN)
        self._busy = True
        with suppress(ConnectionError):
            worker.send((request, workdir))
        while (left := deadline - time.monotonic()) > 0:
            ready = dict(watched.poll(1000 * min(left, _LOOK_EVERY)))
            if worker.fileno() in ready:
                with suppress(EOFError, OSError):
                    answer: Outcome | StudyError = worker.recv()
                    self._busy = False
                    return answer
                return self._crashed()
            if ready:
                raise EOFError("the study hung up")
            if self._has_exited():  # A child of the worker can hold its connection open.
                return self._crashed()
        self._dismiss_worker()
        return Outcome("timeout", failure=f"timed out after {timeout:g} s")

    def _crashed(self) -> Outcome:
        self._await_exit()
        how = "stopped answering" if self._exit_code is None else describe_exit(self._exit_code)
        self._dismiss_worker()
        return Outcome("failed", failure=f"the simulator's process {how}")

    def _hire_worker(self) -> Connection:
        ours, theirs = Pipe()

        def work() -> None:
            ours.close()
            self._study.close()
            Worker(theirs).serve()

        self._worker, self._worker_pid, self._exit_code = ours, fork(work), None
        theirs.close()
        return ours

    def _dismiss_worker(self) -> None:
        if self._worker is None:
            return
        self._worker.close()
        if not self._busy:
            self._await_exit()  # An idle worker leaves by itself, after its `atexit` handlers.
        end_tree(os.getpid())
        self._has_exited()
        self._worker, self._busy = None, False
        self._loaded.clear()

    def _await_exit(self) -> None:
        deadline = time.monotonic() + GRACE
        while not self._has_exited() and time.monotonic() < deadline:
            time.sleep(0.002)

    def _has_exited(self) -> bool:
        """Whether the worker is gone. Reaps adopted orphans along the way."""
        with suppress(ChildProcessError):
            while (child := os.waitpid(-1, os.WNOHANG))[0]:
                if child[0] == self._worker_pid:
                    self._exit_code = os.waitstatus_to_exitcode(child[1])
        return self._exit_code is not None


def _leave(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit()


def _is_full(folder: str) -> bool:
    try:
        disk = os.statvfs(folder)
    except OSError:
        return False
    return disk.f_blocks > 0 and disk.f_bavail * disk.f_frsize < _LEAST_FREE_BYTES
