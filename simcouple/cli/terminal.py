"""What all commands share: messages, signals and the exit status."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from simcouple.util.errors import InputError, SimcoupleError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
RESUME_HINT = "Interrupted. Every finished trial is stored; the same command resumes."


def leave_ascii_locale() -> None:
    """Restart in Python's UTF-8 mode if the locale can pass only ASCII to the system.

    ASCII text means the same in that mode, and other text then works in names and arguments.
    """
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONUTF8": "1"})


@contextmanager
def guarded() -> Iterator[None]:
    """Turn simcouple's errors and the stopping signals into a message and an exit status."""
    _stop_on_signals()
    log = logging.getLogger("simcouple")
    log.handlers, log.propagate = [_Notes()], False
    log.setLevel(logging.INFO)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        yield
        sys.stdout.flush()
    except SimcoupleError as error:
        note(f"Error: {error}")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:  # As in `simcouple export study.toml | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send what models and plugins print to standard error: standard output is for the answer."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def note(text: str) -> None:
    """Print a message on standard error."""
    print(text, file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    """A log handler that prints each message on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())  # Looks sys.stderr up each time, which live progress replaces.


def _stop_on_signals() -> None:
    stopping = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        stopping.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for number in stopping:  # A second signal exits at once; the supervisors still clean up.
            signal.signal(number, lambda *_: os._exit(INTERRUPTED))
        raise KeyboardInterrupt

    for number in stopping:
        signal.signal(number, interrupt)
