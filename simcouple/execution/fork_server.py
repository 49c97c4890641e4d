"""The fork server: a clean process from which the supervisors are forked.

The main process has threads and the user's state, so it is not safe to fork. Starting a new
interpreter for every worker would be slow, and would run a script without a `__main__` guard.
"""

import importlib
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

from simcouple.execution.channel import Channel
from simcouple.execution.mpi import mpi_defaults, slurm_slots
from simcouple.execution.processes import BOOT, fork

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class ForkServer:
    """Starts the fork server from the main process, and asks it for supervisors.

    `threads` caps the BLAS and OpenMP threads in every process that it starts. The modules in
    `preload` are imported once in the server, so that the workers need not import them.
    """

    def __init__(self, threads: int = 1, preload: tuple[str, ...] = ()) -> None:
        self._threads = threads
        self._preload = preload
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def new_supervisor(self) -> Channel:
        """Return the channel to a new supervisor. Start the server first if it is not running."""
        ours, theirs = socket.socketpair()
        with self._lock, theirs:
            if self._running and self._running[0].poll() is not None:
                self.close()
            self._running = self._running or self._start()
            with suppress(OSError):  # The caller sees a closed connection, and tries again.
                socket.send_fds(self._running[1], [b"+"], [theirs.fileno()])
        return Channel(ours)

    def close(self) -> None:
        if self._running:
            process, channel = self._running
            with suppress(OSError), channel:
                channel.shutdown(socket.SHUT_RDWR)
            process.wait()
            self._running = None

    def _start(self) -> tuple[subprocess.Popen[bytes], socket.socket]:
        ours, theirs = socket.socketpair()
        ours.setblocking(True)
        theirs.setblocking(True)
        # The libraries all fall back on OMP_NUM_THREADS, so a user who set it has set them all.
        capped = () if "OMP_NUM_THREADS" in os.environ else _THREAD_VARIABLES
        defaults = dict.fromkeys(capped, str(self._threads)) | mpi_defaults(os.environ)
        arguments = [str(theirs.fileno()), *self._preload, str(Path(__file__).parents[2])]
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", BOOT, *arguments],
                env=defaults | dict(os.environ) | slurm_slots(os.environ),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for the main process alone.
            )
        return process, ours


def serve(descriptor: str, *preload: str) -> None:
    """Fork a supervisor for each connection that arrives, until the main process is gone."""
    parent = os.getppid()
    for module in preload:
        importlib.import_module(module)
    from simcouple.execution.timeout_supervisor import Supervisor

    def supervise(connection: int) -> None:
        channel.close()
        Supervisor(Channel(socket.socket(fileno=connection))).serve()

    channel = socket.socket(fileno=int(descriptor))
    arrivals = select.poll()
    arrivals.register(channel, select.POLLIN)
    supervisors: set[int] = set()
    # A fork of the main process can hold the channel open, so the parent is watched too.
    while os.getppid() == parent:
        if arrivals.poll(500):
            _, connections, _, _ = socket.recv_fds(channel, 1, 1)
            if not connections:
                break
            supervisors.add(fork(partial(supervise, connections[0])))
            os.close(connections[0])
    for pid in supervisors:  # None has been reaped, so no other process can have its id.
        os.kill(pid, signal.SIGTERM)
    for pid in supervisors:
        with suppress(ChildProcessError):
            os.waitpid(pid, 0)
    os._exit(0)
