"""Files as data, for machines that share no disk."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from simcouple.toolkit import walk_files


class Item(NamedTuple):
    """A folder has no `content`."""

    name: str
    content: bytes | None
    mode: int
    modified: int


Parcel = list[Item]


def pack(paths: Iterable[str], base: str, most_bytes: float) -> Parcel | None:
    """These files and folders, named from `base` on. None if they are too large."""
    found = {}
    for path in (
        path for top in filter(os.path.exists, paths) for path in walk_files(top, folders=True)
    ):
        found[os.path.relpath(path, base)] = path, (status := os.stat(path))
        if (most_bytes := most_bytes - status.st_size * os.path.isfile(path)) < 0:
            return None
    return [
        Item(
            name, None if os.path.isdir(path) else Path(path).read_bytes(), s.st_mode, s.st_mtime_ns
        )
        for name, (path, s) in found.items()
    ]


def unpack(parcel: Parcel, base: str) -> None:
    for name, content, mode, modified in parcel:
        path = Path(base, name)
        (path if content is None else path.parent).mkdir(parents=True, exist_ok=True)
        if content is not None:
            path.write_bytes(content)
            path.chmod(mode & 0o777)
            os.utime(path, ns=(modified, modified))
