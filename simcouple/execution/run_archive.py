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
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

from simcouple.execution.file_watch import FileWatch
from simcouple.execution.logs import Spool
from simcouple.interfaces.archiving_simulator import NotArchived
from simcouple.interfaces.simulator import Run

_MANIFEST = "manifest.json"
_COARSEST_CLOCK_NS = 2 * 10**9
_INCOMPRESSIBLE = (".gz", ".bz2", ".xz", ".zst", ".zip", ".npz", ".png", ".jpg", ".mp4")
_STAND_IN = b"simcouple did not archive this file.\n"
"""A stand-in begins with real bytes, since `cp` and `grep` do not read a file that is all holes."""


class RunFolder:
    """A run's folder from the moment when its inputs are in place.

    An archive holds what has changed since then. It also lists the inputs with their checksums, and
    the files that it leaves out, which are restored as stand-ins of the same name, size and time.
    If anything opens a stand-in, or an input that differs from the archived run's, the outputs are
    not trusted, since a script that skips a missing file would give a wrong number in silence.
    """

    def __init__(self, run: Run, spool: Spool) -> None:
        self._folder, self._prepared, self._spool = run.workdir, run.prepared, spool
        self._staged = dict(_walk(self._folder))
        # A file's time cannot show a change within the same tick of the clock.
        self._recent = time.time_ns() - _COARSEST_CLOCK_NS
        self._checksums = {
            name: self._checksum_of_input(name, status)
            for name, status in self._staged.items()
            if stat.S_ISREG(status.st_mode)
        }
        spool.is_empty()  # This flushes it.
        self._log_starts = [os.fstat(descriptor).st_size for descriptor in (1, 2)]
        self._doubts: dict[Path, str] = {}
        self._stand_ins: dict[Path, list[int]] = {}

    def pack(self, patterns: Sequence[str] | None, always: Sequence[str], limit_mb: float) -> bytes:
        """Return the archive. Past the limit on unpacked size, the largest files are left out.

        The files that `always` names come first, whatever the user's `patterns` say.
        """
        self._spool.is_empty()
        logs = dict(zip((self._spool.stdout, self._spool.stderr), self._log_starts, strict=True))
        room = limit_mb * 2**20 - sum(os.path.getsize(log) - start for log, start in logs.items())
        too_large = f"it did not fit into archive_run_mb = {limit_mb:g}"
        manifest: dict[str, Any] = {key: {} for key in ("folders", "links", "inputs", "files")}
        manifest |= {"left out": {}, "lacks": f"the log was not archived: {too_large}" * (room < 0)}
        now = dict(_walk(self._folder))
        first = {name for name in now if _matches(name, always)}
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name in sorted(now, key=lambda name: (name not in first, now[name].st_size)):
                status, path = now[name], self._folder / name
                facts = [status.st_size, status.st_mode, status.st_mtime_ns]
                if stat.S_ISDIR(status.st_mode):
                    manifest["folders"][name] = status.st_mtime_ns
                elif stat.S_ISLNK(status.st_mode):
                    manifest["links"][name] = self._describe_link(path)
                elif self._is_unchanged(name, status):
                    manifest["inputs"][name] = [self._checksums[name], *facts]
                elif not os.access(path, os.R_OK):
                    manifest["left out"][name] = ["it could not be read", *facts]
                elif status.st_size and not (
                    patterns is None or name in first or _matches(name, patterns)
                ):
                    manifest["left out"][name] = ["`archive` did not list it", *facts]
                elif status.st_size > room:
                    manifest["left out"][name] = [too_large, *facts]
                else:
                    room -= status.st_size
                    member = f"files/{name.encode(errors='backslashreplace').decode()}"
                    _add(archive, member, str(path), 0)
                    manifest["files"][name] = [member, *facts]
            for member, (log, start) in zip(("stdout", "stderr"), logs.items(), strict=True):
                if not manifest["lacks"]:
                    _add(archive, member, log, start)
            archive.writestr(_MANIFEST, json.dumps(manifest))
        return buffer.getvalue()

    @contextmanager
    def restored(self, data: bytes) -> Iterator[None]:
        """Make the folder and the log what they were when the solver had ended.

        Raise `NotArchived` if that fails, or if the `with` block opens a file that is not what it
        was. This takes precedence over any error of the block, which that file may have caused.
        """
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                self._restore(archive, json.loads(archive.read(_MANIFEST)))
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, OSError) as error:
            raise NotArchived(f"the archive cannot be unpacked ({error})") from None
        watch = FileWatch()
        try:
            for path in (path for path in self._doubts if not watch.add(path)):
                name = path.relative_to(self._folder)
                raise NotArchived(
                    f"this system cannot show whether the reading needs {name}, which "
                    f"{self._doubts[path]}"
                )
            yield
        finally:
            opened = watch.opened()
            watch.close()
            self._remove_stand_ins()
            for path in opened:
                name = path.relative_to(self._folder)
                raise NotArchived(f"the reading needs {name}, which {self._doubts[path]}")

    def _restore(self, archive: zipfile.ZipFile, manifest: dict[str, Any]) -> None:
        if manifest["lacks"]:
            raise NotArchived(manifest["lacks"])
        folders, inputs = manifest["folders"], manifest["inputs"]
        for name, status in self._staged.items():
            is_folder, is_link = stat.S_ISDIR(status.st_mode), stat.S_ISLNK(status.st_mode)
            if is_link or name not in (folders if is_folder else inputs):
                _remove(self._folder / name)
        for name in sorted(folders):
            self._inside(name).mkdir(exist_ok=True)
        for name, (checksum, *facts) in inputs.items():
            self._restore_input(name, checksum, facts)
        for name, (member, *facts) in manifest["files"].items():
            with archive.open(member) as source, open(path := self._inside(name), "xb") as target:
                shutil.copyfileobj(source, target)
            _set_mode_and_time(path, facts)
        for name, (why, *facts) in manifest["left out"].items():
            self._add_stand_in(name, f"was not archived: {why}", facts)
        for name, (target, changed) in manifest["links"].items():
            (path := self._inside(name)).symlink_to(target)
            if changed is not None and changed != _last_change(path):
                raise NotArchived(f"{name} links to a place outside the run, which has changed")
        for name, modified in folders.items():
            os.utime(self._folder / name, ns=(modified, modified))
        for descriptor, member in enumerate(("stdout", "stderr"), start=1):
            with archive.open(member) as source, open(descriptor, "ab", closefd=False) as log:
                shutil.copyfileobj(source, log)

    def _restore_input(self, name: str, checksum: int | None, facts: list[int]) -> None:
        if checksum is None or checksum != self._checksums.get(name):
            _remove(self._inside(name))
            self._add_stand_in(name, "is an input that differs from the archived run's", facts)
        # A copy keeps its time, by which a reader knows that the solver did not write it.
        elif not self._is_prepared(name, self._staged[name]):
            _set_mode_and_time(self._folder / name, facts)

    def _add_stand_in(self, name: str, doubt: str, facts: list[int]) -> None:
        with open(path := self._inside(name), "xb") as file:
            file.write(_STAND_IN)
            file.truncate(facts[0])
        _set_mode_and_time(path, facts)
        self._doubts[path], self._stand_ins[path] = doubt, _size_and_time(path.stat())

    def _remove_stand_ins(self) -> None:
        """The folder may be kept, and must not show files of zeros."""
        for path, stamp in self._stand_ins.items():
            with suppress(OSError):
                if _size_and_time(path.stat()) == stamp:
                    path.unlink()

    def _is_prepared(self, name: str, status: os.stat_result) -> bool:
        """Return whether a staged file is a copy of the one that all runs start from."""
        with suppress(OSError):
            return _size_and_time(os.stat(f"{self._prepared}/{name}")) == _size_and_time(status)
        return False

    def _checksum_of_input(self, name: str, status: os.stat_result) -> int | None:
        if status.st_mtime_ns <= self._recent and self._is_prepared(name, status):
            return _checksum_once(f"{self._prepared}/{name}", status.st_size, status.st_mtime_ns)
        return _checksum(f"{self._folder}/{name}", self._folder)

    def _is_unchanged(self, name: str, status: os.stat_result) -> bool:
        if (before := self._staged.get(name)) is None:
            return False
        one, other = ((s.st_mode, s.st_ino, s.st_size, s.st_mtime_ns) for s in (before, status))
        return one == other and (
            status.st_mtime_ns <= self._recent
            or self._checksums[name] == _checksum(f"{self._folder}/{name}", self._folder)
        )

    def _describe_link(self, link: Path) -> tuple[str, int | None]:
        """Return a link's target and, if that lies outside the run, when it was last changed."""
        target, real = os.readlink(link), Path(os.path.realpath(link))
        if real.is_relative_to(self._folder.resolve()):  # The next run's folder lies elsewhere.
            own = os.path.relpath(real, link.parent.resolve())
            return own if os.path.isabs(target) or ".." in target else target, None
        return str(real), _last_change(link)

    def _inside(self, name: str) -> Path:
        path = self._folder / name
        if path.name == ".." or not path.parent.resolve().is_relative_to(self._folder.resolve()):
            raise ValueError(f"{name} lies outside the run's folder")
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
    parts = name.split("/")
    names = [parts[-1], *("/".join(parts[: depth + 1]) for depth in range(len(parts)))]
    plain = (str(PurePosixPath(pattern)).removeprefix("**/") for pattern in patterns)
    return any(fnmatchcase(candidate, pattern) for pattern in plain for candidate in names)


def _add(archive: zipfile.ZipFile, member: str, path: str, start: int) -> None:
    entry = zipfile.ZipInfo(member) if member.endswith(_INCOMPRESSIBLE) else member
    with open(path, "rb") as source, archive.open(entry, "w", force_zip64=True) as target:
        source.seek(start)
        shutil.copyfileobj(source, target)


def _checksum(path: str, folder: Path | None = None) -> int | None:
    """Return a file's checksum without the path of its `folder`, which a template may hold."""
    checksum = 0
    try:
        with open(path, "rb") as file:
            while block := file.read(2**20):
                block = block.replace(os.fsencode(folder), b"") if folder else block
                checksum = zlib.crc32(block, checksum)
    except OSError:
        return None
    return checksum


@lru_cache(maxsize=100_000)
def _checksum_once(path: str, size: int, modified: int) -> int | None:
    return _checksum(path)


def _last_change(path: Path) -> int:
    """Return the time of a file, or the latest one of a folder and of what lies directly in it."""
    times = [0]
    with suppress(OSError):
        if path.is_file() or path.is_dir():
            times.append(path.stat().st_mtime_ns)
            times += (inner.lstat().st_mtime_ns for inner in path.glob("*"))
    return max(times)


def _size_and_time(status: os.stat_result) -> list[int]:
    return [status.st_size, status.st_mtime_ns]


def _set_mode_and_time(path: Path, facts: list[int]) -> None:
    _, mode, modified = facts
    path.chmod(mode & 0o777)
    os.utime(path, ns=(modified, modified))


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()
