"""Opening a store safely, and turning SQLite's errors into advice."""

import errno
import logging
import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from simcouple.storage.schema import APPLICATION_ID, FORMAT, NEW_TABLES, TABLES
from simcouple.storage.withdrawals import apply_old_corrections
from simcouple.storage.writer_lock import WriterLock, has_locks
from simcouple.util.errors import InputError, SimcoupleError, StudyError

T = TypeVar("T")

_log = logging.getLogger("simcouple")

_NETWORK_FILE_SYSTEMS = frozenset(
    "nfs nfs4 cifs smb3 smbfs afs afpfs lustre gpfs beegfs ceph glusterfs panfs wekafs 9p "  # noqa: SIM905
    "virtiofs vboxsf drvfs davfs webdav sshfs rclone s3fs gcsfuse ceph-fuse gfs2 ocfs2 dvs "
    "juicefs".split()
)
_MOST_WARNINGS = 5
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class Database:
    """A store's SQLite connection, which any thread may use. Without a path it is in memory.

    `trouble` is set when a write succeeded only on the reserved disk space. The study should then
    stop.
    """

    def __init__(self, path: Path | None, *, write: bool) -> None:
        self.path = path
        self.is_writable = write
        self.trouble: SimcoupleError | None = None
        self._mutex = threading.RLock()
        self._lock: WriterLock | None = None
        self._connection: sqlite3.Connection
        self._uses_log = False
        self._copy: tempfile.TemporaryDirectory[str] | None = None
        self._known_damage: set[str] = set()
        self._postponed: list[Callable[[sqlite3.Connection], object]] = []
        try:
            self._open(write)
        except BaseException as error:
            self.close()
            if isinstance(error, sqlite3.Error):
                raise self._advice(error) from error
            raise

    def rows(self, query: str, *arguments: Any) -> list[Any]:
        try:
            with self._mutex:
                return self._connection.execute(query, arguments).fetchall()
        except sqlite3.Error as error:
            raise self._advice(error) from error

    def write(self, action: Callable[[sqlite3.Connection], T], *, durable: bool = False) -> T:
        """Run `action` as one transaction. It survives a kill, and if `durable` a power cut too."""
        with self._mutex:
            try:
                return self._transact(action, durable)
            except sqlite3.Error as error:
                if _code(error) not in _NO_ROOM or self._lock is None or self.trouble:
                    raise self._advice(error) from error
                self.trouble = self._advice(error)
                self._lock.free_reserve()
            return self.write(action, durable=durable)

    def write_later(self, action: Callable[[sqlite3.Connection], object]) -> None:
        """Add `action` to the next transaction. This is for data that a kill may lose."""
        with self._mutex:
            self._postponed.append(action)

    def flush(self) -> None:
        if self._postponed:
            self.write(lambda _: None)

    def close(self) -> None:
        with self._mutex:
            with suppress(SimcoupleError):
                self.flush()
            if hasattr(self, "_connection"):
                if self._uses_log:
                    # At rest the store is one file, which can be copied or read anywhere.
                    with suppress(sqlite3.Error):
                        self._connection.execute("PRAGMA busy_timeout = 0")
                        self._connection.execute("PRAGMA journal_mode = DELETE")
                self._connection.close()
            if self._lock:
                self._lock.release()
                self._lock = None
            if self._copy:
                self._copy.cleanup()

    def warn_of_damage(self, record: str, consequence: str) -> None:
        if record not in self._known_damage:
            self._known_damage.add(record)
            if len(self._known_damage) <= _MOST_WARNINGS:
                _log.warning(
                    "%s: %s is damaged and was set aside. %s", self.path, record, consequence
                )
            elif len(self._known_damage) == _MOST_WARNINGS + 1:
                _log.warning("%s: more records are damaged and were set aside.", self.path)

    def refuse_damage(self) -> None:
        if (verdict := self.rows("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise self.damaged(verdict.splitlines()[-1])

    def damaged(self, cause: object) -> InputError:
        return InputError(
            f"is damaged, or is not a simcouple store ({cause}). It has been left as it is. "
            "Restore a copy, salvage it with the sqlite3 program's .recover command, or choose "
            "another file with --store.",
            file=str(self.path),
        )

    def _transact(self, action: Callable[[sqlite3.Connection], T], durable: bool) -> T:
        flush = durable and self._uses_log
        self._connection.rollback()  # Ctrl-C can strike between a write and its commit.
        if flush:
            self._connection.execute("PRAGMA synchronous = FULL")
        postponed, self._postponed = self._postponed, []
        try:
            with self._connection:
                for earlier in postponed:
                    earlier(self._connection)
                result = action(self._connection)
        except sqlite3.Error:  # Not after Ctrl-C, which may have come just after the commit.
            self._postponed = postponed
            raise
        if flush:
            self._connection.execute("PRAGMA synchronous = NORMAL")
        return result

    def _open(self, write: bool) -> None:
        location, can_lock = ":memory:", True
        if path := self.path:
            if path.is_dir():
                raise InputError("is a folder. Name a file, such as study.db.", file=str(path))
            if write:
                self._take_lock(path)
            if not (can_lock := has_locks(path)) and not write:
                # With no locks, SQLite would undo a writer's transaction as if it had crashed.
                self._copy = tempfile.TemporaryDirectory(prefix="simcouple-")
                path = self._copy_at_rest(path, Path(self._copy.name))
            # Not read-only even for a reader, which may have to undo a killed run's last write.
            location = f"{path.resolve().as_uri()}?mode={'rwc' if write else 'rw'}"
            location += "" if can_lock else "&vfs=unix-none"
        self._connection = sqlite3.connect(location, timeout=60, check_same_thread=False, uri=True)
        self._connection.text_factory = lambda data: data.decode(errors="replace")
        if not can_lock:  # This lets SQLite read a log that was left on another file system.
            self.rows("PRAGMA locking_mode = EXCLUSIVE")
        if (version := self._format()) is None and not write:
            raise InputError("holds no study yet.", file=str(self.path))
        lacking = [
            t for since, new in NEW_TABLES.items() if since > (version or FORMAT) for t in new
        ]
        if not write:
            self._connection.executescript("".join(f"CREATE TEMPORARY {t};" for t in lacking))
            self._connection.execute("PRAGMA query_only = ON")
            return
        self.refuse_damage()
        if version is None:
            self._connection.executescript(TABLES)
        elif lacking:
            self._migrate(lacking)
        if self.path:
            self._choose_journal(self.path, can_lock)

    def _migrate(self, new_tables: list[str]) -> None:
        with self._connection as db:
            db.execute("BEGIN")
            for table in new_tables:
                db.execute(f"CREATE {table}")
            apply_old_corrections(db)
            db.execute(f"PRAGMA user_version = {FORMAT}")

    def _copy_at_rest(self, path: Path, folder: Path) -> Path:
        """Copy the store and its journal at a moment when neither is being written."""
        files = [Path(f"{path.resolve()}{ending}") for ending in ("", "-journal", "-wal")]

        def state() -> list[object]:
            with open(path, "rb") as store:  # Its header counts the transactions.
                return [
                    store.read(100),
                    *((f, f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.exists()),
                ]

        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            with suppress(FileNotFoundError):  # The journal comes and goes.
                before = state()
                for file in files:
                    (folder / file.name).unlink(missing_ok=True)
                    if file.exists():
                        shutil.copyfile(file, folder / file.name)
                if state() == before:
                    return folder / files[0].name
            if not path.exists():
                raise self._unwritable("it does not exist")
            time.sleep(0.01)
        raise StudyError(
            f"{path} changes too quickly to be read, since its file system offers no locks. "
            "Try again when the run has ended."
        )

    def _take_lock(self, path: Path) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = WriterLock(path)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise self._no_room(error.strerror) from None
            raise self._unwritable(error.strerror) from None

    def _format(self) -> int | None:
        """Return the store's format, or None if it is empty. Refuse any other program's file."""
        [(application, version, tables)] = self.rows(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )
        if not (application or version or tables):
            return None
        if application != APPLICATION_ID:
            raise self.damaged("it is some other program's database")
        if version > FORMAT:
            raise InputError(
                f"was written by a newer simcouple (store format {version}; this one reads up to "
                f"{FORMAT}). It has been left as it is. Upgrade simcouple, or use --store.",
                file=str(self.path),
            )
        return int(version)

    def _choose_journal(self, path: Path, can_lock: bool) -> None:
        self.rows("PRAGMA fullfsync = ON")  # On macOS, a plain flush does not reach the disk.
        if not can_lock:
            _log.warning(
                "%s is on a file system that offers no locks, so it is written in a slower mode. "
                "While a run lasts, open it with simcouple only.",
                path,
            )
            self.rows("PRAGMA journal_mode = DELETE")
            self.rows("PRAGMA locking_mode = NORMAL")
        elif kind := network_file_system(path):
            _log.warning(
                "%s is on a network file system (%s), so it is written in a slower mode that is "
                "safe there. Run it from one machine at a time.",
                *(path, kind),
            )
            self.rows("PRAGMA journal_mode = DELETE")
        elif self.rows("PRAGMA journal_mode = WAL") == [("wal",)]:
            self._uses_log = True
            self.rows("PRAGMA synchronous = NORMAL")

    def _advice(self, error: sqlite3.Error) -> SimcoupleError:
        code = _code(error)
        if code in _NO_ROOM:
            return self._no_room(error)
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            return StudyError(f"{self.path} is held by another program. Close that and run again.")
        if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
            return self._unwritable(error)
        return self.damaged(error)

    def _no_room(self, cause: object) -> StudyError:
        return StudyError(
            f"{self.path} cannot be written ({cause}): the disk is full, over quota or failing. "
            "Results so far are stored. Free some space and run the same command to go on."
        )

    def _unwritable(self, cause: object) -> InputError:
        return InputError(
            f"cannot be opened ({cause}). Check its folder and permissions, or use --store.",
            file=str(self.path),
        )


def network_file_system(path: Path) -> str | None:
    """Return the kind of network file system that holds `path`, or None if it is local.

    SQLite's write-ahead log is unsafe on a network file system.
    """
    real = path.resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if real.is_relative_to(m.mountpoint)]
    innermost = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    kind = innermost.fstype.removeprefix("fuse.") if innermost else None
    return kind if kind in _NETWORK_FILE_SYSTEMS else None


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
