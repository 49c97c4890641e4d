"""Packing what a solver wrote into a zip file, and restoring it so that it can be read again."""

import io
import json
import os
import shutil
import stat
import time
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

from simcouple.execution.logs import Spool
from simcouple.interfaces.archiving_simulator import NotArchived

_MANIFEST = "manifest.json"
_COARSEST_CLOCK_NS = 2 * 10**9


class RunFolder:
    """A run's folder from the moment when its inputs are in place.

    An archive holds what has changed since then, and lists the files that it leaves out. Those
    are restored as empty stand-ins. If anything opens one, the outputs are not trusted, since a
    script that skips a missing file would give a wrong number in silence.
    """

    def __init__(self, folder: Path, spool: Spool) -> None:
        self._folder, self._spool = folder, spool
        self._staged = dict(_walk(folder))
        # A file's time cannot show a change within the same tick of the clock.
        recent = time.time_ns() - _COARSEST_CLOCK_NS
        self._checksums = {
            name: _checksum(folder / name)
            for name, status in self._staged.items()
            if stat.S_ISREG(status.st_mode) and status.st_mtime_ns > recent
        }
        spool.is_empty()  # This flushes it.
        self._log_starts = [os.fstat(descriptor).st_size for descriptor in (1, 2)]
        self._stand_ins: dict[str, str] = {}

    def pack(self, patterns: Sequence[str] | None, limit_mb: float) -> bytes:
        """Return the archive. Past the limit on unpacked size, the largest files are left out."""
        self._spool.is_empty()
        logs = dict(zip((self._spool.stdout, self._spool.stderr), self._log_starts, strict=True))
        room = limit_mb * 2**20 - sum(os.path.getsize(log) - start for log, start in logs.items())
        now = dict(_walk(self._folder))
        manifest: dict[str, Any] = {"folders": [], "links": {}, "files": {}, "left out": {}}
        manifest["removed"] = [name for name in self._staged if name not in now]
        manifest["inputs"] = {}
        too_large = f"it did not fit into archive_run_mb = {limit_mb:g}"
        manifest["lacks"] = f"the log was not archived: {too_large}" if room < 0 else ""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, status in sorted(now.items(), key=lambda item: item[1].st_size):
                if self._is_unchanged(name, status):
                    manifest["inputs"][name] = status.st_size * stat.S_ISREG(status.st_mode)
                elif stat.S_ISDIR(status.st_mode):
                    manifest["folders"].append(name)
                elif stat.S_ISLNK(status.st_mode):
                    manifest["links"][name] = self._link_target(name)
                elif patterns is not None and not _matches(name, patterns):
                    manifest["left out"][name] = [status.st_size, "`archive` does not list it"]
                elif (room := room - status.st_size) < 0:
                    manifest["left out"][name] = [status.st_size, too_large]
                else:
                    member = f"files/{name.encode(errors='backslashreplace').decode()}"
                    _add(archive, member, str(self._folder / name), 0)
                    manifest["files"][name] = [member, status.st_mode, status.st_mtime_ns]
            for member, (log, start) in zip(("stdout", "stderr"), logs.items(), strict=True):
                if not manifest["lacks"]:
                    _add(archive, member, log, start)
            archive.writestr(_MANIFEST, json.dumps(manifest))
        return buffer.getvalue()

    def restore(self, data: bytes) -> None:
        """Make the folder and the log what they were when the solver had ended."""
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                self._restore(archive, json.loads(archive.read(_MANIFEST)))
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, OSError) as error:
            raise NotArchived(f"the archive cannot be unpacked ({error})") from None

    def refuse_stand_ins(self) -> None:
        """Raise `NotArchived` if a file that was left out has been read, moved or removed."""
        for name, why in self._stand_ins.items():
            if not (path := self._folder / name).exists() or path.stat().st_atime_ns:
                raise NotArchived(f"the reading needs {name}, which was not archived: {why}")
            if path.stat().st_mtime_ns == 1:
                path.unlink()  # The folder may be kept, and must not show a file of zeros.

    def _restore(self, archive: zipfile.ZipFile, manifest: dict[str, Any]) -> None:
        if manifest["lacks"]:
            raise NotArchived(manifest["lacks"])
        for name, size in manifest["inputs"].items():
            status = self._staged.get(name)
            if not status or status.st_size * stat.S_ISREG(status.st_mode) != size:
                raise NotArchived(f"the input {name} is not what it was in the archived run")
        for name in manifest["removed"]:
            _remove(self._inside(name))
        for name in sorted(manifest["folders"]):
            self._cleared(name).mkdir()
        for name, (member, mode, modified) in manifest["files"].items():
            with archive.open(member) as source, open(path := self._cleared(name), "wb") as target:
                shutil.copyfileobj(source, target)
            path.chmod(mode & 0o777)
            os.utime(path, ns=(modified, modified))
        for name, (size, why) in manifest["left out"].items():
            self._add_stand_in(name, size, why)
        for name, link in manifest["links"].items():
            self._cleared(name).symlink_to(link)
        for descriptor, member in enumerate(("stdout", "stderr"), start=1):
            with archive.open(member) as source, open(descriptor, "ab", closefd=False) as log:
                shutil.copyfileobj(source, log)

    def _add_stand_in(self, name: str, size: int, why: str) -> None:
        """Make a sparse file whose access time of 0 changes when anything reads it."""
        with open(path := self._cleared(name), "wb") as file:
            file.truncate(size)
        if not self._stand_ins:
            os.utime(path, ns=(0, 1))
            with open(path, "rb") as file:
                file.read(1)
            if not path.stat().st_atime_ns:
                raise NotArchived(
                    f"{name} was not archived ({why}), and this file system keeps no access "
                    "times that would show whether the reading needs it"
                )
        os.utime(path, ns=(0, 1))
        self._stand_ins[name] = why

    def _is_unchanged(self, name: str, status: os.stat_result) -> bool:
        if (before := self._staged.get(name)) is None or before.st_mode != status.st_mode:
            return False
        if stat.S_ISDIR(status.st_mode):
            return True
        stamps = [(s.st_ino, s.st_size, s.st_mtime_ns) for s in (before, status)]
        checksum = self._checksums.get(name)
        return stamps[0] == stamps[1] and (
            checksum is None or checksum == _checksum(self._folder / name)
        )

    def _link_target(self, name: str) -> str:
        """A link into the run's own folder becomes relative, as the next one lies elsewhere."""
        target = os.readlink(self._folder / name)
        is_own = Path(target).is_relative_to(self._folder)
        return os.path.relpath(target, (self._folder / name).parent) if is_own else target

    def _inside(self, name: str) -> Path:
        path = self._folder / name
        if ".." in path.parts[len(self._folder.parts) :] or not (
            path.parent.resolve().is_relative_to(self._folder.resolve())
        ):
            raise ValueError(f"{name} lies outside the run's folder")
        return path

    def _cleared(self, name: str) -> Path:
        _remove(path := self._inside(name))
        return path


def _walk(folder: Path | str, prefix: str = "") -> Iterator[tuple[str, os.stat_result]]:
    """Yield the files, folders and links below a folder. Links are not followed."""
    with os.scandir(folder) as entries:
        for entry in entries:
            status = entry.stat(follow_symlinks=False)
            if stat.S_IFMT(status.st_mode) in (stat.S_IFREG, stat.S_IFDIR, stat.S_IFLNK):
                yield prefix + entry.name, status
            if stat.S_ISDIR(status.st_mode):
                yield from _walk(entry.path, f"{prefix}{entry.name}/")


def _matches(name: str, patterns: Sequence[str]) -> bool:
    """Return whether a pattern names a file, by its path or its name, or a folder above it."""
    path = PurePosixPath(name)
    names = [name, path.name, *map(str, path.parents[:-1])]
    return any(fnmatchcase(n, str(PurePosixPath(p))) for p in patterns for n in names)


def _add(archive: zipfile.ZipFile, member: str, path: str, start: int) -> None:
    with open(path, "rb") as source, archive.open(member, "w", force_zip64=True) as target:
        source.seek(start)
        shutil.copyfileobj(source, target)


def _checksum(path: Path) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()
