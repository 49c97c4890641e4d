"""One writer for each store. The system frees the lock however the process ends."""

import errno
import fcntl
import logging
import os
import socket
import time
from contextlib import suppress
from pathlib import Path

from simcouple.errors import InputError

_log = logging.getLogger("simcouple")

_PATIENCE = 0.5
_RESERVE_BYTES = 256 * 1024


class StoreInUse(InputError):
    """Another run is writing to this store."""


class WriterLock:
    """A locked file beside the store. It also holds some disk space back for an emergency."""

    def __init__(self, store: Path) -> None:
        self._path = _lock_path(store)
        self._owner = f"process {os.getpid()} on {socket.gethostname()}\n".encode()
        # A reader that tests the lock holds it for an instant, so do not give up at once.
        deadline = time.monotonic() + _PATIENCE
        while not self._acquire():
            if time.monotonic() > deadline:
                raise StoreInUse(
                    f"another run is using this store ({_read_owner(self._path)}). Wait for it or "
                    "stop it. `simcouple status` shows how far it is.",
                    file=str(store),
                )
            time.sleep(0.02)
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, self._owner + os.urandom(_RESERVE_BYTES))

    def free_reserve(self) -> None:
        """Give up the space held back, so that results in hand still fit on a full disk."""
        with suppress(OSError):
            os.ftruncate(self._descriptor, len(self._owner))

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)

    def _acquire(self) -> bool:
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last owner may have removed the file between our opening and locking it.
            if os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return True
        except OSError as error:
            if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                _log.warning("%s cannot be locked. Never start two runs on it.", self._path.parent)
                return True
        os.close(self._descriptor)
        return False


def is_locked(store: Path) -> bool:
    """Whether a run is writing to the store now."""
    try:
        with open(_lock_path(store), "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _lock_path(store: Path) -> Path:
    return Path(f"{store.resolve()}.lock")


def _read_owner(path: Path) -> str:
    with suppress(OSError), open(path, "rb") as file:
        return file.readline(200).decode(errors="replace").strip() or "just started"
    return "just ended"
