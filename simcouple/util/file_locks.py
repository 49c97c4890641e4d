"""Locks between processes, also on a file system that offers none."""

import errno
import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
"""The error numbers of a file system without locks, such as Lustre without `flock`."""


class LinkLock:
    """A lock that needs no support from the file system: a symbolic link that names its owner.

    The link of a process that has died is removed, but only from the machine where it ran.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def acquire(self) -> bool:
        """Take the lock if it is free. This does not wait."""
        if (owner := self._owner()) and not _is_alive(owner):
            self._remove(owner)
        with suppress(FileExistsError):
            os.symlink(f"{os.getpid()}@{socket.gethostname()}", self.path)
            return True
        return False

    def release(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def is_held(self) -> bool:
        return bool((owner := self._owner()) and _is_alive(owner))

    def _owner(self) -> str | None:
        with suppress(OSError):
            return os.readlink(self.path)
        return None

    def _remove(self, dead_owner: str) -> None:
        # Under a second lock, or a slower process could remove the link of the next owner.
        guard = LinkLock(Path(f"{self.path}~"))
        if guard.acquire():
            if self._owner() == dead_owner:
                self.release()
            guard.release()


@contextmanager
def locked(descriptor: int, link: Path) -> Iterator[None]:
    """Hold the lock on an open file, waiting for it first. Without `flock`, use a `LinkLock`."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        fallback = None
    except OSError:
        fallback = LinkLock(link)
    while fallback and not fallback.acquire():
        time.sleep(0.05)
    try:
        yield
    finally:
        if fallback:
            fallback.release()


def _is_alive(owner: str) -> bool:
    """Return whether a lock's owner still runs. One on another machine is assumed to."""
    pid, _, host = owner.partition("@")
    if host != socket.gethostname() or not pid.isdecimal():
        return True
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
