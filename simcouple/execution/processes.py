"""Forking, adopting and ending trees of processes."""

import ctypes
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

import psutil

GRACE = 2.0
"""Seconds between SIGTERM and SIGKILL."""

_PR_SET_CHILD_SUBREAPER = 36

libc = ctypes.CDLL(None)


def fork(main: Callable[[], None]) -> int:
    """Run `main` in a child that never returns into the parent's code."""
    if pid := os.fork():
        return pid
    try:
        main()
    except SystemExit:
        pass
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def adopt_orphans() -> None:
    """On Linux, keep descendants as our own even when they turn themselves into daemons."""
    if sys.platform == "linux":
        libc.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def end_tree(leader: int) -> None:
    """End every descendant of a session's leader, and everything else in its session."""
    # Parents first: a worker that saw its step die would kill the step's children with no grace.
    _send(sorted(_members(leader), key=lambda member: member.pid), signal.SIGTERM, signal.SIGCONT)
    deadline = time.monotonic() + GRACE
    pause = 0.002
    while survivors := _members(leader):
        overdue = time.monotonic() - deadline
        if overdue > 0:
            _send(survivors, signal.SIGKILL)
        if overdue > 5 * GRACE:
            return  # Stuck in the kernel, or not ours to kill.
        time.sleep(pause)
        pause = min(2 * pause, 0.1)


def describe_exit(code: int) -> str:
    """How a process ended, from an exit code that is negative for a signal."""
    if code >= 0:
        return f"exited with status {code}"
    try:
        name = signal.Signals(-code).name
    except ValueError:
        return f"was killed by signal {-code}"
    cause = "perhaps out of memory" if -code == signal.SIGKILL else signal.strsignal(-code)
    return f"was killed by {name} ({cause})"


def _members(leader: int) -> list[psutil.Process]:
    found: set[psutil.Process] = set()
    with suppress(psutil.Error):
        found.update(psutil.Process(leader).children(recursive=True))
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid and pid != leader and os.getsid(pid) == leader:
                found.add(psutil.Process(pid))
    return [process for process in found if _is_alive(process)]


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _send(processes: list[psutil.Process], *signals: signal.Signals) -> None:
    for process in processes:
        for number in signals:
            with suppress(psutil.Error):
                process.send_signal(number)
