"""The termination of a process tree: one SIGTERM each, and SIGKILL after a grace period."""

import os
import re
import signal
import time
from contextlib import suppress

import psutil

from simcouple.execution.processes import BOOT

_MPI_LAUNCHER = re.compile(r"mpirun|mpiexec|orterun|orted$|prterun|prted$|hydra_pmi_proxy")
_UNKILLABLE_AFTER = 10.0
"""Seconds to wait after SIGKILL. A process that survives is stuck in the kernel or not ours."""


def end_tree(leader: int, grace: float) -> None:
    """End every descendant of a session's leader, and everything else in its session."""
    survivors = _members(leader)
    unsignalled = _sigterm_order(survivors)
    deadline, pause = time.monotonic() + grace, 0.002
    while survivors:
        due = [process for process, after in unsignalled.items() if after.isdisjoint(survivors)]
        _send(due, signal.SIGTERM, signal.SIGCONT)
        for process in due:
            del unsignalled[process]
        overdue = time.monotonic() - deadline
        if overdue > 0:
            _send(survivors, signal.SIGKILL)
        if overdue > _UNKILLABLE_AFTER:
            return
        time.sleep(pause)
        pause = min(2 * pause, 0.1)
        survivors = _members(leader)


def _sigterm_order(members: list[psutil.Process]) -> dict[psutil.Process, set[psutil.Process]]:
    """Map each process to the processes that must have exited before it gets SIGTERM."""
    after: dict[psutil.Process, set[psutil.Process]] = {process: set() for process in members}
    for process in members:
        with suppress(OSError, psutil.Error):
            if _MPI_LAUNCHER.match(process.name()):
                # On SIGTERM it would kill its ranks within two seconds, whatever the grace.
                after[process].update(process.children(recursive=True))
            elif os.getsid(process.pid) == process.pid and BOOT in process.cmdline():
                # The supervisors of a nested study, as in a comparison, signal their own trees.
                # A second SIGTERM would interrupt the clean-up that the first one started.
                for descendant in after.keys() & process.children(recursive=True):
                    after[descendant].add(process)
    return after


def _members(leader: int) -> list[psutil.Process]:
    """Return the live processes of the tree, oldest first.

    Parents must be signalled first: a worker that sees its child die kills the rest with no grace.
    """
    found: set[psutil.Process] = set()
    with suppress(psutil.Error):
        found.update(psutil.Process(leader).children(recursive=True))
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid and pid != leader and os.getsid(pid) == leader:
                found.add(psutil.Process(pid))
    births = {}
    for process in found:
        with suppress(psutil.Error):
            if process.status() != psutil.STATUS_ZOMBIE:
                births[process] = process.create_time(), process.pid
    return sorted(births, key=births.__getitem__)


def _send(processes: list[psutil.Process], *signals: signal.Signals) -> None:
    for process in processes:
        for number in signals:
            with suppress(psutil.Error):
                process.send_signal(number)
