"""The supervisor: the process that enforces a worker's time-out and notices its crash.

It runs no user code, so it is never blocked. If the main process is killed, the supervisor lives
just long enough to end the worker and its child processes.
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
from simcouple.execution.run_request import RunRequest, finish_run
from simcouple.execution.termination import end_tree
from simcouple.execution.worker import Worker
from simcouple.interfaces.executor import DEFAULT_GRACE, Shipment
from simcouple.interfaces.outcome import Outcome
from simcouple.util.errors import StudyError

_POLL_SECONDS = 0.25
"""Seconds between checks on a busy worker. Shorter ones notice a crash sooner, and cost more."""
_EXIT_SECONDS = 2.0
"""How many seconds a crashed or idle worker gets to exit by itself."""


class Supervisor:
    """Forwards requests to its worker, and replies in its place after a time-out or a crash."""

    def __init__(self, study: Channel) -> None:
        self._study = study
        self._watched = select.poll()
        self._watched.register(study.socket, select.POLLIN)
        self._shipments: dict[str, Shipment] = {}
        self._loaded: set[str] = set()
        self._worker: Channel | None = None
        self._worker_pid = 0
        self._exit_code: int | None = None
        self._request: RunRequest | None = None
        self._busy = False

    def serve(self) -> None:
        os.setsid()
        adopt_orphans()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, _exit_on_signal)
        try:
            with suppress(ConnectionError):
                self._study.send(os.getpid())
                while True:
                    self._study.send_bytes(self._handle(self._study.receive_bytes()))
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        finally:
            self._discard_worker()

    def _handle(self, message: bytes) -> bytes:
        """Return the pickled reply to one message, loading the simulator first if necessary."""
        request, shipment = pickle.loads(message)
        if shipment:
            self._shipments[shipment.folder] = shipment
            message = pickle.dumps((request, None))
        shipment = self._shipments[request.prepared]
        if self._worker and (self._has_exited() or (shipment.fresh_process and self._loaded)):
            self._discard_worker()
        if shipment.folder not in self._loaded and (error := self._load(request, shipment)):
            return pickle.dumps(error)
        answer = self._ask(request, message)
        if shipment.failure_spoils_process and not _is_success(pickle.loads(answer)):
            self._discard_worker()
        return answer

    def _load(self, request: RunRequest, shipment: Shipment) -> StudyError | None:
        """Have the worker load and prepare the simulator. This does not count as part of a run."""
        setup = request._replace(workdir=f"{request.workdir}-setup", timeout=shipment.setup_timeout)
        answer = pickle.loads(self._ask(setup, pickle.dumps((setup, shipment))))
        if isinstance(answer, StudyError):
            return answer
        if answer.status != "ok":
            cause = f"{answer.failure}\n{answer.log_tail}".strip()
            return StudyError(f"The simulator could not be set up: {cause}")
        self._loaded.add(shipment.folder)
        return None

    def _ask(self, request: RunRequest, message: bytes) -> bytes:
        """Send the worker a message and return its reply, or one for a time-out or a crash."""
        worker = self._worker or self._start_worker()
        started, deadline = time.time(), time.monotonic() + (request.timeout or math.inf)
        self._request, self._busy, is_linked = request, True, False
        with suppress(ConnectionError):
            worker.send_bytes(message)
        while (left := deadline - time.monotonic()) > 0:
            ready = dict(self._watched.poll(1000 * min(left, _POLL_SECONDS)))
            if worker.socket.fileno() in ready:
                with suppress(ConnectionError):
                    answer, self._busy = worker.receive_bytes(), False
                    if is_linked:
                        self._spool(request).unlink_from_log(request.workdir)
                    return answer
                return self._answer_for_worker(request, self._crash(), started)
            if ready:
                raise ConnectionError("the study hung up")
            if self._has_exited():  # A child of the worker can hold its channel open.
                return self._answer_for_worker(request, self._crash(), started)
            self._spool(request).link_to_log(request.workdir)
            is_linked = True
        timeout = Outcome("timeout", failure=f"timed out after {request.timeout:g} s")
        return self._answer_for_worker(request, timeout, started)

    def _crash(self) -> Outcome:
        self._await_exit()
        how = "stopped answering" if self._exit_code is None else describe_exit(self._exit_code)
        return Outcome("failed", failure=f"the simulator's process {how}")

    def _answer_for_worker(self, request: RunRequest, outcome: Outcome, started: float) -> bytes:
        self._end_worker()
        return pickle.dumps(finish_run(request, outcome, started, self._spool(request)))

    def _spool(self, request: RunRequest) -> Spool:
        return Spool(os.path.dirname(request.workdir), self._worker_pid)

    def _start_worker(self) -> Channel:
        ours, theirs = map(Channel, socket.socketpair())

        def work() -> None:
            ours.close()
            self._study.close()
            Worker(theirs).serve()

        self._worker, self._worker_pid, self._exit_code = ours, fork(work), None
        self._watched.register(ours.socket, select.POLLIN)
        theirs.close()
        return ours

    def _discard_worker(self) -> None:
        """End the worker, and delete its spool."""
        self._end_worker()
        if self._request:
            self._spool(self._request).clear()

    def _end_worker(self) -> None:
        """End the worker and all its child processes, but keep its spool for the log."""
        if self._worker is None:
            return
        # A supervisor that exited during the grace period would never send the SIGKILL.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        self._watched.unregister(self._worker.socket)
        self._worker.close()
        self._worker = None
        self._loaded.clear()
        if not self._busy:
            self._await_exit()  # An idle worker exits by itself, after its `atexit` handlers.
        end_tree(os.getpid(), self._request.grace if self._request else DEFAULT_GRACE)
        self._has_exited()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])

    def _await_exit(self) -> None:
        deadline = time.monotonic() + _EXIT_SECONDS
        while not self._has_exited() and time.monotonic() < deadline:
            time.sleep(0.002)

    def _has_exited(self) -> bool:
        """Return whether the worker has exited. Adopted orphans are reaped along the way."""
        with suppress(ChildProcessError):
            while (child := os.waitpid(-1, os.WNOHANG))[0]:
                if child[0] == self._worker_pid:
                    self._exit_code = os.waitstatus_to_exitcode(child[1])
        return self._exit_code is not None


def _is_success(answer: Outcome | StudyError) -> bool:
    return isinstance(answer, Outcome) and answer.status == "ok"


def _exit_on_signal(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit()
