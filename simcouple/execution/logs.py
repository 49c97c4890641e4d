"""A run's log: two files while it runs, one or none afterwards."""

import os
import shutil
import sys
from contextlib import suppress

from simcouple.contracts.simulator import log_files
from simcouple.execution.processes import libc
from simcouple.text import decode_text

_TAIL_LINES = 15
_TAIL_BYTES = 4000


def redirect_output(workdir: str) -> None:
    """Send whatever this process and its children print to the run's log files."""
    for descriptor, path in enumerate(log_files(workdir), start=1):
        file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o666)
        os.dup2(file, descriptor)
        os.close(file)


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    if libc is not None:
        libc.fflush(None)  # What a C library has printed.


def close_log(workdir: str) -> str:
    """Join a run's two files, drop an empty log, and return the last lines of both."""
    out, err = log_files(workdir)
    tail = ""
    with suppress(OSError):
        written = [path for path in (out, err) if os.path.getsize(path)]
        tail = "\n".join(map(_tail, written))
        if err in written:
            with open(err, "rb") as source, open(out, "ab") as target:
                shutil.copyfileobj(source, target)
        os.unlink(err)
        if not written:
            os.unlink(out)
    return tail


def _tail(path: str) -> str:
    with open(path, "rb") as file:
        file.seek(max(0, os.path.getsize(path) - _TAIL_BYTES))
        text = decode_text(file.read(), "utf-8")
    return "\n".join(text.rstrip().splitlines()[-_TAIL_LINES:])
