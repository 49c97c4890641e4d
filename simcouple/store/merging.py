"""Adding results from elsewhere to a store. Doing it twice adds nothing the second time."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from simcouple.contracts.outcome import Outcome
from simcouple.errors import InputError
from simcouple.store.records import Address, Profile, cache_key, encode_outputs
from simcouple.store.store import Store, insert_profile, insert_result


@dataclass(frozen=True)
class Merged:
    """How many were added."""

    results: int
    studies: int


def add_imports(store: Store, model: Profile, results: Iterable[tuple[Address, Outcome]]) -> int:
    """Returns how many were new. A row never displaces a result that was simulated here."""

    def add(db: Connection) -> int:
        insert_profile(db, model)
        [(last,)] = db.execute("SELECT coalesce(max(id), 0) FROM results")
        added, matched = 0, Counter[tuple[bytes, str]]()
        for address, outcome in results:
            stored = db.execute(
                "SELECT outputs, source FROM results WHERE key = ? AND seed IS ? AND id <= ? "
                "ORDER BY id",
                (address.key, address.seed, last),
            ).fetchall()
            if stored and model.stochastic and address.seed is None:
                # Equal rows without a seed may be separate runs, so they are counted.
                same = address.key, encode_outputs(outcome)
                matched[same] += 1
                if matched[same] <= stored.count((same[1], "import")):
                    continue
            elif stored and (
                stored[-1][0] == encode_outputs(outcome) or any(s != "import" for _, s in stored)
            ):
                continue
            insert_result(db, address, outcome, "import")
            added += 1
        return added

    return store.database.write(add, durable=True)


def merge(into: Path, other: Path) -> Merged:
    if not other.is_file():
        raise InputError("does not exist.", file=str(other))
    if into.exists() and into.samefile(other):
        raise InputError("cannot be merged with itself.", file=str(other))
    with Store(other, write=False) as source:
        source.database.rows("BEGIN")  # One state of it, even while a run writes there.
        if (verdict := source.database.rows("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise source.database.damaged(verdict.splitlines()[-1])
        source.studies()
        with Store(into, write=True) as target:
            return target.database.write(lambda db: _Merger(source, db).merged, durable=True)


class _Merger:
    """Studies and results get new numbers, which `_studies` and `_results` have by the old."""

    def __init__(self, source: Store, db: Connection) -> None:
        self._rows = source.database.rows
        self._db = db
        self._studies: dict[int, int] = {}
        self._results: dict[int | None, int | None] = {None: None}
        new = [row[0] for row in self._rows("SELECT * FROM studies ORDER BY id") if self._add(row)]
        results = self._copy_results()
        for study in new:
            self._copy_course(study)
        db.executemany(
            "INSERT OR IGNORE INTO models VALUES (NULL, ?, ?, ?)",
            self._rows("SELECT fingerprint, declaration, profile FROM models ORDER BY id"),
        )
        self.merged = Merged(results, len(new))

    def _add(self, study: tuple[Any, ...]) -> bool:
        """Unless the store has the same study with all of its finished trials."""
        old, name, identity, labels, landmarks, version, *sizes, _turn, stop_reason = study
        finished = "SELECT number, params, seed, status FROM trials WHERE study = ? AND status > ''"
        theirs = set(self._rows(finished, old))
        alike = self._db.execute("SELECT id, identity FROM studies WHERE version = ?", (version,))
        for own, own_identity in alike.fetchall():
            is_same = json.loads(own_identity) == json.loads(identity)
            if is_same and theirs <= set(self._db.execute(finished, (own,))):
                self._studies[old] = own
                return False
        # Its turn is before all others, so `status` still shows the study that ran here last.
        row = (name, identity, labels, landmarks, version, *sizes, 0, stop_reason)
        self._studies[old] = self._insert("studies", (None, *row))
        return True

    def _copy_results(self) -> int:
        [(last,)] = self._db.execute("SELECT coalesce(max(id), 0) FROM results")
        added, matched = 0, Counter[tuple[int, ...]]()
        for old, key, model, version, params, seed, outputs, *rest in self._rows(
            "SELECT * FROM results ORDER BY id"
        ):
            fingerprint, is_private, owner = model.partition("/")
            if is_private:
                model = f"{fingerprint}/{self._studies.get(int(owner), 0)}"
                key = cache_key(model, params)
            twins = self._db.execute(
                "SELECT id FROM results WHERE key = ? AND seed IS ? AND version = ? AND "
                "outputs = ? AND (source = 'eval') <= (? = 'eval') AND id <= ? ORDER BY id",
                (key, seed, version, outputs, rest[-1], last),
            )
            ids = tuple(id_ for (id_,) in twins)
            if matched[ids] < len(ids):
                self._results[old] = ids[matched[ids]]
                matched[ids] += 1
            else:
                row = (None, key, model, version, params, seed, outputs, *rest)
                self._results[old] = self._insert("results", row)
                added += 1
        return added

    def _copy_course(self, old: int) -> None:
        new = self._studies[old]
        for row in self._rows("SELECT * FROM trials WHERE study = ?", old):
            self._insert("trials", (new, *row[1:7], self._results[row[7]], *row[8:]))
        for row in self._rows("SELECT * FROM asks WHERE study = ? ORDER BY id", old):
            self._insert("asks", (None, new, *row[2:]))
        for (result,) in self._rows("SELECT result FROM warm_starts WHERE study = ?", old):
            self._insert("warm_starts", (new, self._results[result]))

    def _insert(self, table: str, row: tuple[Any, ...]) -> int:
        statement = f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})"
        return self._db.execute(statement, row).lastrowid or 0
