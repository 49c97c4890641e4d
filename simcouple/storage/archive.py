"""The archive: the files of each run, kept beside the store so that they can be read again."""

import hashlib
import logging
import threading
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from simcouple.storage.cache_key import CacheKey
from simcouple.storage.database import Database
from simcouple.storage.records import UNREADABLE, decode_table

_log = logging.getLogger("simcouple")

_COLUMNS = "id, version, params, seed, checksum, duration, failed_with"
_PRUNED_SHARE = 0.9
"""A full archive is pruned to this share of its limit. A higher share prunes more often."""


class ArchivedRun(NamedTuple):
    """A row of the table `archives`. Its `checksum` is empty once its file has been pruned.

    `failed_with` is the fingerprint of the model whose trial last failed to read it, or empty if
    it has been read with success since.
    """

    id: int
    version: str
    params: str
    seed: int | None
    checksum: str
    duration: float
    failed_with: str


class ArchiveSize(NamedTuple):
    """How many `runs` have their files in the archive, and the `bytes` that they take."""

    runs: int
    bytes: int


class LostArchive(Exception):
    """A run's archived files are gone or damaged. The message says which."""


class Archive:
    """One zip file for each run, listed in the store with its checksum.

    A run is found by a `CacheKey` that has the solver's fingerprint in place of the model's.
    """

    def __init__(self, database: Database, runs: Path) -> None:
        self._database = database
        self._folder = runs / "archive"
        self._bytes: int | None = None
        self._lock = threading.RLock()
        self._warnings: set[str] = set()

    def find(self, key: CacheKey, *, any_version: bool) -> ArchivedRun | None:
        found = self._select(
            "key = ? AND seed IS ? AND (? OR version = ?) ORDER BY version = ? DESC, id DESC",
            *(key.digest, key.seed, any_version, key.version, key.version),
        )
        return found[0] if found else None

    def of_solver(self, solver: str, version: str | None) -> list[ArchivedRun]:
        """Return the runs of one solver fingerprint. A `version` of None stands for any."""
        return self._select(
            "solver = ? AND version = coalesce(?, version) ORDER BY id", solver, version
        )

    def load(self, run: ArchivedRun) -> bytes:
        """Return a run's zip file, or raise `LostArchive`."""
        if not run.checksum:
            raise LostArchive("the archived files were pruned, by command or to fit archive_mb")
        try:
            data = self._path(run.id).read_bytes()
        except OSError:
            raise LostArchive(f"the archived files are missing from {self._folder}") from None
        if _checksum(data) != run.checksum:
            raise LostArchive(f"the archived files in {self._folder} are damaged")
        return data

    def add(
        self, key: CacheKey, data: bytes, duration: float, failed_with: str, limit_mb: float
    ) -> None:
        """Archive a run in place of an earlier one. Past the limit, the oldest runs are pruned."""
        same = "WHERE key = ? AND seed IS ? AND version = ?"
        if len(data) > _PRUNED_SHARE * limit_mb * 2**20:  # It would push out all the others.
            self._warn_once(f"A run is too large for archive_mb = {limit_mb:g}, and is left out.")
            data = b""
        row = (*key, _checksum(data) if data else "", len(data), duration, failed_with)

        def insert(db: Connection) -> tuple[list[tuple[int, int]], int]:
            which = (key.digest, key.seed, key.version)
            old = db.execute(f"SELECT id, bytes FROM archives {same}", which).fetchall()
            new = db.execute("INSERT INTO archives VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            db.executemany("DELETE FROM archives WHERE id = ?", (entry[:1] for entry in old))
            return old, new.lastrowid or 0

        with self._lock:
            self._bytes = self.size().bytes if self._bytes is None else self._bytes
            replaced, id_ = self._database.write(insert)
            self._bytes += len(data) - sum(size for _, size in replaced)
            try:
                for old, _ in replaced:
                    self._path(old).unlink(missing_ok=True)
                if data:
                    self._path(id_).parent.mkdir(parents=True, exist_ok=True)
                    self._path(id_).write_bytes(data)
            except OSError as error:
                with suppress(OSError):  # Half a file would only fill the disk.
                    self._path(id_).unlink()
                self._warn_once(f"Runs cannot be archived in {self._folder}: {error.strerror}.")
            if self._bytes > limit_mb * 2**20:
                self._warn_once(
                    f"The archive has reached archive_mb = {limit_mb:g}, so its oldest runs are "
                    "pruned. Their results stay in the cache."
                )
                self._drop_oldest(_PRUNED_SHARE * limit_mb)

    def note_reading(self, run: ArchivedRun, failed_with: str) -> None:
        """Record whether a run was read with success, so that a retry of a failure simulates."""
        if run.failed_with != failed_with:
            change = "UPDATE archives SET failed_with = ? WHERE id = ?"
            self._database.write(lambda db: db.execute(change, (failed_with, run.id)))

    def size(self) -> ArchiveSize:
        query = "SELECT count(*), total(bytes) FROM archives WHERE checksum != ''"
        [(runs, total)] = self._database.rows(query)
        return ArchiveSize(runs, int(total)) if self._folder.exists() else ArchiveSize(0, 0)

    def prune(self, limit_mb: float) -> None:
        """Delete the oldest runs' files until the rest fit, and any file that no run claims."""
        self._drop_oldest(limit_mb)
        kept = {self._path(run.id) for run in self._select("checksum != ''")}
        for path in set(self._folder.glob("*/*.zip")) - kept:
            with suppress(OSError):
                path.unlink()

    def _drop_oldest(self, limit_mb: float) -> None:
        rows = self._database.rows(
            "SELECT id, sum(bytes) OVER (ORDER BY id DESC) FROM archives WHERE checksum != ''"
        )
        dropped = [(id_,) for id_, total in rows if total > limit_mb * 2**20]
        change = "UPDATE archives SET checksum = '', bytes = 0 WHERE id = ?"
        self._database.write(lambda db: db.executemany(change, dropped))
        for (id_,) in dropped:
            with suppress(OSError):
                self._path(id_).unlink()
        self._bytes = None

    def _select(self, condition: str, *arguments: object) -> list[ArchivedRun]:
        found = []
        query = f"SELECT {_COLUMNS} FROM archives WHERE {condition}"
        for row in self._database.rows(query, *arguments):
            with suppress(*UNREADABLE):  # A damaged row only costs its run.
                decode_table(row[2])
                found.append(ArchivedRun(*row)._replace(duration=float(row[5])))
        return found

    def _path(self, id_: int) -> Path:
        return self._folder / f"{id_ // 1000:03d}" / f"{id_:06d}.zip"

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            _log.warning("%s", message)


def _checksum(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()
