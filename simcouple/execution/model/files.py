"""A model's files: their digests, a cheap test for changes, and their copies for a run."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from simcouple.util.errors import InputError
from simcouple.util.file_locks import locked

_IGNORED = ("__pycache__", ".git", ".DS_Store")
"""These names are skipped inside a model's folders."""


class Content:
    """The content of a file or folder at one moment.

    Its `digest` covers the bytes and the names inside a folder, but not the location.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._stamps = self._stamp()
            self.digest = self._hash()
            self.executables = [os.access(file, os.X_OK) for file, *_ in self._stamps]
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.", file=error.filename) from None

    def changed(self) -> bool:
        """Return whether the content has changed. It is hashed only if a size or a time has."""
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
    """Return the path of a model file relative to a run's folder.

    A file inside the study's `folder` keeps its relative path. Any other keeps only its name.
    """
    return path.relative_to(folder) if path.is_relative_to(folder) else Path(path.name)


def copy_files(source: Path, target: Path) -> None:
    """Copy a file or folder with its modes and times, leaving out what the fingerprint ignores."""

    def leave_out(parent: str, names: list[str]) -> list[str]:
        paths = {name: Path(parent, name) for name in names}
        return [n for n, p in paths.items() if n in _IGNORED or not (p.is_file() or p.is_dir())]

    if source.is_dir():
        shutil.copytree(source, target, ignore=leave_out, dirs_exist_ok=True)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, target)


def make_once(folder: Path, fill: Callable[[Path], object]) -> None:
    """Create a folder and call `fill` on it, once for all processes. The others wait for it."""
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
    """Yield a file, or all files in a folder, in a fixed order. Links are followed.

    With `folders`, the folders are yielded too. `above` holds the parents, to detect a link cycle.
    """
    if not os.path.isdir(path):
        # Pipes and dangling links inside a folder hold nothing; a missing `path` is an error.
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
