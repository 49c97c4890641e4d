"""Forking and adopting processes, and describing how they ended."""

import ctypes
import os
import signal
import sys
import traceback
from collections.abc import Callable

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


def has_children() -> bool:
    """Whether this process has a child. False where that cannot be asked without reaping it."""
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except (ChildProcessError, AttributeError):
        return False
    return True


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
