"""Noticing whether any process opens certain files."""

import os
import struct
from contextlib import suppress
from pathlib import Path

from simcouple.execution.processes import libc

_IN_OPEN = 0x20
_EVENT = struct.Struct("iIII")


class FileWatch:
    """Watches files through Linux's inotify and through their access times.

    Each covers a gap of the other: many disks keep no access times, and inotify sees only the
    processes of this machine. Call `close` when done.
    """

    def __init__(self) -> None:
        self._inotify: int | None = None
        self._watches: dict[Path, int] = {}

    def add(self, path: Path) -> bool:
        """Watch a file. Return False if this system cannot show whether it is opened."""
        if self._inotify is None:
            start = getattr(libc, "inotify_init1", lambda _: -1)
            self._inotify = start(os.O_NONBLOCK | os.O_CLOEXEC)
        watch = -1
        if self._inotify >= 0:
            watch = libc.inotify_add_watch(self._inotify, os.fsencode(path), _IN_OPEN)
        if watch < 0 and not _shows_access(path):
            return False
        _clear_access_time(path)
        self._watches[path] = watch
        return True

    def opened(self) -> list[Path]:
        """Return the files that have been opened, or that may have been."""
        events = set()
        with suppress(BlockingIOError):
            while self._inotify is not None and self._inotify >= 0:
                # An event of a watched file has no name, so all are of one size.
                found = _EVENT.iter_unpack(os.read(self._inotify, 1024 * _EVENT.size))
                events |= {watch for watch, mask, *_ in found if mask & _IN_OPEN or watch < 0}

        def is_opened(path: Path, watch: int) -> bool:
            if events & {watch, -1}:  # -1 says that events were lost.
                return True
            return bool(path.stat().st_atime_ns) if path.exists() else watch < 0

        return [path for path, watch in self._watches.items() if is_opened(path, watch)]

    def close(self) -> None:
        if self._inotify is not None and self._inotify >= 0:
            os.close(self._inotify)
        self._inotify = None


def _clear_access_time(path: Path) -> None:
    os.utime(path, ns=(0, path.stat().st_mtime_ns))


def _shows_access(path: Path) -> bool:
    _clear_access_time(path)
    with open(path, "rb") as file:
        file.read(1)
    return bool(path.stat().st_atime_ns)
