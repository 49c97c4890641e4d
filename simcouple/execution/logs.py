"""A worker's output: gathered in a spool, and filed under the run that printed it."""

import os
import re
import shutil
import sys
from contextlib import suppress

from simcouple.execution.processes import libc
from simcouple.util.text_files import decode_text

_TAIL_LINES = 15
_TAIL_WIDTH = 400
_TAIL_BYTES = 2**16

# In the dump of a crashed or hung interpreter, our own frames would push the cause out of a tail.
_OURS = f"{re.escape(os.path.dirname(os.path.dirname(__file__)))}/|.*/simcouple_adapters/|<string>"
_CLUTTER = re.compile(rf'  File "(?:{_OURS}).*", line \d+ in |Extension modules: ')


def log_file(workdir: str) -> str:
    """Where a run's log is kept: its standard output, then its standard error."""
    return f"{workdir}.log"


class Spool:
    """Two files that stay in place for as long as runs are silent, which costs those nothing."""

    def __init__(self, folder: str, worker_pid: int) -> None:
        self.folder = folder
        stem = f"{folder}/.worker-{os.uname().nodename}-{worker_pid}"  # The disk may be shared.
        self.stdout, self.stderr = f"{stem}.out", f"{stem}.err"

    def attach(self) -> None:
        """Receive whatever this process and its children print."""
        os.makedirs(self.folder, exist_ok=True)
        for descriptor, path in enumerate((self.stdout, self.stderr), start=1):
            file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o666)
            os.dup2(file, descriptor)
            os.close(file)

    def is_empty(self) -> bool:
        """In the attached process: whether nothing has been printed."""
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        libc.fflush(None)  # What a C library has printed.
        return not (os.fstat(1).st_size or os.fstat(2).st_size)

    def show_as(self, workdir: str) -> None:
        """Let a long run's output be followed under its final name."""
        with suppress(OSError):
            os.link(self.stdout, log_file(workdir))

    def stop_showing(self, workdir: str) -> None:
        """After a silent run the spool stays in use, and must not go on as that run's log."""
        with suppress(OSError):
            if not os.path.getsize(log_file(workdir)):
                os.unlink(log_file(workdir))

    def file_as(self, workdir: str, stays: bool = False) -> str:
        """Turn the spool into the run's log, and return the last lines of both streams.

        A spool that `stays` in use is copied and emptied instead of moved.
        """
        tail = ""
        with suppress(FileNotFoundError):
            os.unlink(log_file(workdir))
        with suppress(OSError):
            written = [path for path in (self.stdout, self.stderr) if os.path.getsize(path)]
            tail = "\n".join(map(_tail, written))
            if written:
                # Not straight to the log, which the supervisor may just have linked to the spool.
                log = shutil.copyfile(self.stdout, f"{self.stdout}.copy") if stays else self.stdout
                os.replace(log, log_file(workdir))
                with open(self.stderr, "rb") as source, open(log_file(workdir), "ab") as target:
                    shutil.copyfileobj(source, target)
        for path in (self.stdout, self.stderr):
            with suppress(OSError):
                if stays:
                    os.truncate(path, 0)
                else:
                    os.unlink(path)
        return tail

    def remove(self) -> None:
        for path in (self.stdout, self.stderr):
            with suppress(OSError):
                os.unlink(path)


def last_lines(path: str, width: int) -> list[str]:
    """The lines in the end of a log of any size, each cut to this width."""
    with open(path, "rb") as file:
        file.seek(max(0, os.path.getsize(path) - _TAIL_BYTES))
        text = decode_text(file.read(), "utf-8")
    return [line[:width] for line in text.splitlines()]


def _tail(path: str) -> str:
    lines = [line for line in last_lines(path, _TAIL_WIDTH) if not _CLUTTER.match(line)]
    return "\n".join("\n".join(lines).rstrip().splitlines()[-_TAIL_LINES:])
