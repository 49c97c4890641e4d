"""The transfer of files and folders between machines that share no disk."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from simcouple.toolkit import walk_files


class ArchiveEntry(NamedTuple):
    """One file, or a folder if `content` is None. `modified` is in nanoseconds."""

    name: str
    content: bytes | None
    mode: int
    modified: int


Archive = list[ArchiveEntry]


def pack(paths: Iterable[str], base: str, most_bytes: float) -> Archive | None:
    """Read files and folders, named relative to `base`. Return None if they exceed `most_bytes`."""
    found = {}
    tops = filter(os.path.exists, paths)
    for path in (path for top in tops for path in walk_files(top, folders=True)):
        found[os.path.relpath(path, base)] = path, (status := os.stat(path))
        if (most_bytes := most_bytes - status.st_size * os.path.isfile(path)) < 0:
            return None
    return [_entry(name, path, status) for name, (path, status) in found.items()]


def _entry(name: str, path: str, status: os.stat_result) -> ArchiveEntry:
    content = None if os.path.isdir(path) else Path(path).read_bytes()
    return ArchiveEntry(name, content, status.st_mode, status.st_mtime_ns)


def unpack(archive: Archive, base: str) -> None:
    """Write an archive's files and folders under `base`."""
    for name, content, mode, modified in archive:
        path = Path(base, name)
        (path if content is None else path.parent).mkdir(parents=True, exist_ok=True)
        if content is not None:
            path.write_bytes(content)
            path.chmod(mode & 0o777)
            os.utime(path, ns=(modified, modified))
