"""Helpers that fork and adopt processes, and describe how they ended."""

import ctypes
import os
import signal
import sys
import traceback
from collections.abc import Callable

BOOT = (
    "import sys; sys.path.append(sys.argv.pop()); "
    "from simcouple.execution.fork_server import serve; serve(*sys.argv[1:])"
)
"""The fork server's program. Supervisors inherit this command line, and are recognized by it."""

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
    """On Linux, become the parent of orphaned descendants, so that daemons can be ended too."""
    if sys.platform == "linux":
        libc.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def has_children() -> bool:
    """Return whether this process has a child. It is False on systems without `waitid`."""
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except (ChildProcessError, AttributeError):
        return False
    return True


def describe_exit(code: int) -> str:
    """Return a phrase on how a process ended. A negative exit code stands for a signal."""
    if code >= 0:
        return f"exited with status {code}"
    try:
        name = signal.Signals(-code).name
    except ValueError:
        return f"was killed by signal {-code}"
    cause = "perhaps out of memory" if -code == signal.SIGKILL else signal.strsignal(-code)
    return f"was killed by {name} ({cause})"
