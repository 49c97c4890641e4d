"""Run logs: what a worker prints is captured in files, and saved as the log of its run."""

import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from simcouple.execution.model.importer import OWN_PACKAGES
from simcouple.execution.processes import libc
from simcouple.util.text_files import decode_text

_TAIL_LINES = 15
_TAIL_WIDTH = 400
_TAIL_BYTES = 2**16

# The stack dump of a crashed interpreter lists simcouple's own frames. They are dropped, because
# they would push the cause of the crash out of the last lines.
_OWN_FOLDERS = "|".join(f".*/{package}/" for package in OWN_PACKAGES - {"simcouple"})
_OURS = "|".join(filter(None, [re.escape(f"{Path(__file__).parents[1]}/"), _OWN_FOLDERS]))
_CLUTTER = re.compile(rf'  File "(?:{_OURS}|<string>).*", line \d+ in |Extension modules: ')


def log_file(workdir: str) -> str:
    """Return the path of a run's log, which holds its standard output and then its errors."""
    return f"{workdir}.log"


class Spool:
    """The two files that capture a worker's standard output and standard error.

    They are reused as long as runs print nothing, so a silent run creates no files.
    """

    def __init__(self, folder: str, worker_pid: int) -> None:
        self.folder = folder
        stem = f"{folder}/.worker-{os.uname().nodename}-{worker_pid}"  # The disk may be shared.
        self.stdout, self.stderr = f"{stem}.out", f"{stem}.err"
        self.archive = f"{stem}.zip"
        """The packed files of a solved run. They survive a reading that crashes or hangs."""

    def attach(self) -> None:
        """Redirect the output of this process and its children into the spool."""
        os.makedirs(self.folder, exist_ok=True)
        for descriptor, path in enumerate((self.stdout, self.stderr), start=1):
            file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o666)
            os.dup2(file, descriptor)
            os.close(file)

    def is_empty(self) -> bool:
        """Return whether nothing has been printed. Only the attached process may call this."""
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        libc.fflush(None)  # Flush what C libraries have printed.
        return not (os.fstat(1).st_size or os.fstat(2).st_size)

    def link_to_log(self, workdir: str) -> None:
        """Link the spool to the run's log file, so that a user can follow a long run."""
        with suppress(OSError):
            os.link(self.stdout, log_file(workdir))

    def unlink_from_log(self, workdir: str) -> None:
        """Remove that link after a silent run, since the next run reuses the spool."""
        with suppress(OSError):
            if not os.path.getsize(log_file(workdir)):
                os.unlink(log_file(workdir))

    def save_log(self, workdir: str, stays: bool = False) -> str:
        """Save the spool as the run's log, and return the last lines of both streams.

        If the spool `stays` in use, it is copied and emptied instead of moved.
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
        self.clear(keep_files=stays)
        return tail

    def clear(self, keep_files: bool = False) -> None:
        """Delete the files, or only empty them."""
        for path in (self.stdout, self.stderr, self.archive):
            with suppress(OSError):
                os.truncate(path, 0) if keep_files else os.unlink(path)


def last_lines(path: str, width: int) -> list[str]:
    """Return the last lines of a log of any size, each cut to `width` characters."""
    with open(path, "rb") as file:
        file.seek(max(0, os.path.getsize(path) - _TAIL_BYTES))
        text = decode_text(file.read(), "utf-8")
    return [line[:width] for line in text.splitlines()]


def _tail(path: str) -> str:
    lines = [line for line in last_lines(path, _TAIL_WIDTH) if not _CLUTTER.match(line)]
    return "\n".join("\n".join(lines).rstrip().splitlines()[-_TAIL_LINES:])
