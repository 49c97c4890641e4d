"""The lock that gives each store one writer. It is released however the process ends."""

import fcntl
import os
import socket
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from simcouple.util.errors import InputError
from simcouple.util.file_locks import NO_LOCKS, LinkLock

_WAIT_SECONDS = 0.5
_RESERVE_BYTES = 256 * 1024


class StoreInUse(InputError):
    """Another run is writing to this store."""


class WriterLock:
    """A locked file beside the store. It also reserves some disk space for a full disk."""

    def __init__(self, store: Path) -> None:
        self._path = _lock_path(store)
        self._link: LinkLock | None = None
        self._owner = f"process {os.getpid()} on {socket.gethostname()}\n".encode()
        # A reader that tests the lock holds it for an instant, so do not give up at once.
        deadline = time.monotonic() + _WAIT_SECONDS
        while not self._acquire():
            if time.monotonic() > deadline:
                by_hand = f" If it has ended, delete {self._link.path}." if self._link else ""
                raise StoreInUse(
                    f"another run is using this store ({_read_owner(self._path)}). Wait for it or "
                    f"stop it. `simcouple status` shows how far it is.{by_hand}",
                    file=str(store),
                )
            time.sleep(0.02)
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, self._owner + os.urandom(_RESERVE_BYTES))

    def free_reserve(self) -> None:
        """Give up the reserved space, so that the results in hand still fit on a full disk."""
        with suppress(OSError):
            os.ftruncate(self._descriptor, len(self._owner))

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)
        if self._link:
            self._link.release()

    def _acquire(self) -> bool:
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last owner may have removed the file between our opening and locking it.
            if os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return True
        except OSError as error:
            if error.errno in NO_LOCKS:
                self._link = _link_lock(self._path)
                if self._link.acquire():
                    return True
        os.close(self._descriptor)
        return False


def is_locked(store: Path) -> bool:
    """Return whether a running study is writing to the store."""
    try:
        with open(_lock_path(store), "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in NO_LOCKS:
            return _link_lock(_lock_path(store)).is_held()
        return isinstance(error, BlockingIOError)
    return False


def has_locks(store: Path) -> bool:
    """Return whether the store's file system offers the byte-range locks that SQLite needs."""
    try:
        # Not tried on the store unless its folder is read-only: closing it would release the
        # locks that another connection in this process holds.
        is_writable = os.access(folder := store.resolve().parent, os.W_OK)
        with tempfile.TemporaryFile(dir=folder) if is_writable else open(store, "rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
    except OSError as error:
        return error.errno not in NO_LOCKS
    return True


def _link_lock(lock: Path) -> LinkLock:
    return LinkLock(Path(f"{lock}-owner"))


def _lock_path(store: Path) -> Path:
    return Path(f"{store.resolve()}.lock")


def _read_owner(path: Path) -> str:
    with suppress(OSError), open(path, "rb") as file:
        return file.readline(200).decode(errors="replace").strip() or "just started"
    return "just ended"
