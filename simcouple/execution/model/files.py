"""The content of a model's files, and a cheap way to see that it has not changed."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from simcouple.util.errors import InputError
from simcouple.util.file_locks import locked

_IGNORED = ("__pycache__", ".git", ".DS_Store")
"""Names in a listed folder that are no part of a model."""


class Content:
    """The `digest` of a file or folder: its bytes and inner names, but not where it lies."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._stamps = self._stamp()
            self.digest = self._hash()
            self.executables = [os.access(file, os.X_OK) for file, *_ in self._stamps]
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.", file=error.filename) from None

    def changed(self) -> bool:
        try:
            stamps = self._stamp()
            if stamps != self._stamps and self._hash() != self.digest:
                return True
        except OSError:
            return True
        self._stamps = stamps
        return False

    def _stamp(self) -> list[tuple[str, int, int]]:
        stats = ((file, os.stat(file)) for file in walk_files(str(self.path)))
        return [(file, stat.st_size, stat.st_mtime_ns) for file, stat in stats]

    def _hash(self) -> str:
        digest = hashlib.sha256()
        for file in walk_files(str(self.path)):
            with open(file, "rb") as stream:
                digest.update(os.fsencode(os.path.relpath(file, self.path)) + b"\0")
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        return digest.hexdigest()


def place_of(path: Path, folder: Path) -> Path:
    """Where a model file goes in a run's folder: as below the study's, or else by its name."""
    return path.relative_to(folder) if path.is_relative_to(folder) else Path(path.name)


def copy_files(source: Path, target: Path) -> None:
    """Copy a file or a folder: just what its fingerprint covers, with modes and times."""

    def leave_out(parent: str, names: list[str]) -> list[str]:
        paths = {name: Path(parent, name) for name in names}
        return [n for n, p in paths.items() if n in _IGNORED or not (p.is_file() or p.is_dir())]

    if source.is_dir():
        shutil.copytree(source, target, ignore=leave_out, dirs_exist_ok=True)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, target)


def make_once(folder: Path, fill: Callable[[Path], object]) -> None:
    """The first process to ask fills the folder while the others wait. Later ones find it ready."""
    with open(f"{folder}.state", "a+") as state, locked(state.fileno(), Path(f"{folder}.owner")):
        state.seek(0)
        if state.read() == "ready" and folder.is_dir():
            return
        state.truncate(0)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        fill(folder)
        state.write("ready")
        state.flush()


def walk_files(path: str, folders: bool = False, above: tuple[str, ...] = ()) -> Iterator[str]:
    """A model's file, or all in its folder, in a fixed order. Links are followed."""
    if not os.path.isdir(path):
        # Pipes and dangling links inside a folder hold nothing; a missing top is an error.
        if os.path.isfile(path) or not above:
            yield path
        return
    real = os.path.realpath(path)
    if real in above:
        raise InputError("links to a folder that contains it. Remove the link.", file=path)
    if folders:
        yield path
    for name in sorted(set(os.listdir(path)).difference(_IGNORED)):
        yield from walk_files(os.path.join(path, name), folders, (*above, real))
