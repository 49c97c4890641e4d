"""Adding results from elsewhere to a store. Doing it twice adds nothing the second time."""

import json
import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from simcouple.interfaces.outcome import Outcome
from simcouple.storage.cache import insert_result
from simcouple.storage.cache_key import CacheKey, key_digest
from simcouple.storage.records import UNREADABLE, ModelProfile, decode_outcome, encode_outputs
from simcouple.storage.store import Store, insert_profile
from simcouple.storage.withdrawals import IN_USE, update_studies, withdraw
from simcouple.util.errors import InputError


@dataclass(frozen=True)
class Merged:
    """The counts of a merge. `conflicts` contradict a result here, and stay out of the cache."""

    results: int
    studies: int
    conflicts: int


def add_imports(
    store: Store, model: ModelProfile, results: Iterable[tuple[CacheKey, Outcome]], all_new: bool
) -> tuple[int, int]:
    """Add imported rows to the cache.

    Return how many were added, and how many contradict a simulated result, which then stays.
    """

    def add(db: Connection) -> tuple[int, int]:
        insert_profile(db, model)
        db.execute("PRAGMA cache_size = -65536")  # In kB. New keys land all over the index.
        [(last,)] = db.execute("SELECT coalesce(max(id), 0) FROM results")
        added, conflicts, matched = 0, 0, Counter[tuple[bytes, str]]()
        corrected: dict[int, int | None] = {}
        for cache_key, outcome in results:
            text = encode_outputs(outcome)
            rows = db.execute(
                f"SELECT id, outputs, source, {IN_USE} FROM results "
                "WHERE key = ? AND seed IS ? AND id <= ? ORDER BY source != 'import', id",
                (cache_key.digest, cache_key.seed, last),
            ).fetchall()
            if rows and model.stochastic and cache_key.seed is None:
                # Equal rows without a seed may be separate runs, so they are counted.
                matched[cache_key.digest, text] += 1
                stored = sum(row[1:3] == (text, "import") for row in rows)
                if not all_new and matched[cache_key.digest, text] <= stored:
                    continue
                rows = []
            in_use = [row for row in rows if row[3] and _is_readable(row[1])]
            if in_use and in_use[-1][2] != "import":
                conflicts += _differ(decode_outcome(in_use[-1][1]).outputs, outcome.outputs)
            elif not any(row[1] == text for row in in_use[-1:] or rows):  # Or it was forgotten.
                new = insert_result(db, cache_key, outcome, "import")
                corrected |= {row[0]: new for row in in_use}
                added += 1
        withdraw(db, corrected, "corrected")
        return added, conflicts

    return store.database.write(add, durable=True)


def _is_readable(outputs: str) -> bool:
    with suppress(*UNREADABLE):
        return bool(decode_outcome(outputs))
    return False


def _differ(one: dict[str, float], other: dict[str, float]) -> bool:
    """Return whether two sets of outputs differ by more than a table's rounding."""
    return not all(math.isclose(one[n], other[n], rel_tol=1e-4) for n in one.keys() & other.keys())


def merge(into: Path, other: Path) -> Merged:
    """Add the results and studies of the store `other` that the store `into` lacks."""
    if not other.is_file():
        raise InputError("does not exist.", file=str(other))
    if into.exists() and into.samefile(other):
        raise InputError("cannot be merged with itself.", file=str(other))
    with Store(other, write=False) as source:
        source.database.rows("BEGIN")  # One state of it, even while a run writes there.
        source.database.refuse_damage()
        with Store(into, write=True) as target:
            return target.database.write(lambda db: _Merger(source, db).merged, durable=True)


class _Merger:
    """Copies one store into another. `_studies` and `_results` map old ids to new ones."""

    def __init__(self, source: Store, db: Connection) -> None:
        self._rows = source.database.rows
        self._db = db
        self._conflicts = 0
        self._noisy = {profile.fingerprint for profile in source.profiles() if profile.stochastic}
        self._studies: dict[int, int] = {}
        self._results: dict[int | None, int | None] = {None: None}
        self._withdrawn = {row[0]: row[1:] for row in self._rows("SELECT * FROM withdrawals")}
        readable = {study.id for study in source.studies()}
        studies = (
            row for row in self._rows("SELECT * FROM studies ORDER BY id") if row[0] in readable
        )
        new = [row[0] for row in studies if self._add(row)]
        results = self._copy_results()
        for study in new:
            self._copy_trials(study)
        self._copy_withdrawals()
        db.executemany(
            "INSERT OR IGNORE INTO models VALUES (NULL, ?, ?, ?)",
            self._rows("SELECT fingerprint, declaration, profile FROM models ORDER BY id"),
        )
        self.merged = Merged(results, len(new), self._conflicts)

    def _add(self, study: tuple[Any, ...]) -> bool:
        """Add a study and return True, unless the target has it with all its finished trials."""
        old, name, identity, labels, landmarks, version, *sizes, _turn, stop_reason = study
        finished = "SELECT number, params, seed, status FROM trials WHERE study = ? AND status > ''"
        theirs = set(self._rows(finished, old))
        alike = self._db.execute("SELECT id, identity FROM studies WHERE version = ?", (version,))
        for own, own_identity in alike.fetchall():
            is_same = False
            with suppress(ValueError):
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
                key = key_digest(model, params)
            is_repeatable = seed is not None or fingerprint not in self._noisy
            is_disputed = (
                is_repeatable
                and old not in self._withdrawn
                and self._contradicts(key, seed, version, outputs, rest[-1], last)
            )
            if is_disputed:  # Kept for the sake of its study, under a name that nothing asks for.
                model = f"disputed {model}"
                key = key_digest(model, params)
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
                added += not (is_disputed or old in self._withdrawn)
                self._conflicts += is_disputed
        return added

    def _contradicts(
        self, key: bytes, seed: int | None, version: str, outputs: str, source: str, last: int
    ) -> bool:
        """Return whether a result disagrees with one that the target uses.

        A simulated result may still replace an imported one, and any result a withdrawn one.
        """
        own = self._db.execute(
            f"SELECT outputs, id, {IN_USE} FROM results WHERE key = ? AND seed IS ? AND id <= ? "
            "AND (? = 'import' OR (version = ? AND source != 'import'))",
            (key, seed, last, source, version),
        ).fetchall()
        if not own or any(text == outputs for text, *_ in own):
            return False
        gone = {self._results.get(old) for old in self._withdrawn}
        return any(is_in_use and id_ not in gone for _, id_, is_in_use in own)

    def _copy_withdrawals(self) -> None:
        """Withdraw what either store has withdrawn from the studies of both."""
        known = {result for (result,) in self._db.execute("SELECT result FROM withdrawals")}
        for reason in ("forgotten", "corrected", "damaged"):
            marked = {
                result: self._results.get(replacement)
                for old, (why, replacement) in self._withdrawn.items()
                if why == reason and (result := self._results.get(old)) and result not in known
            }
            withdraw(self._db, marked, reason)
        update_studies(self._db)

    def _copy_trials(self, old: int) -> None:
        new = self._studies[old]
        for row in self._rows("SELECT * FROM trials WHERE study = ?", old):
            self._insert("trials", (new, *row[1:7], self._results.get(row[7]), *row[8:]))
        for *run, result in self._rows("SELECT * FROM trial_runs WHERE study = ?", old):
            if result in self._results:
                self._insert("trial_runs", (new, *run[1:], self._results[result]))
        for row in self._rows("SELECT * FROM asks WHERE study = ? ORDER BY id", old):
            self._insert("asks", (None, new, *row[2:]))
        for row in self._rows("SELECT * FROM verdicts WHERE study = ?", old):
            self._insert("verdicts", (new, *row[1:]))
        for (result,) in self._rows("SELECT result FROM warm_starts WHERE study = ?", old):
            if result in self._results:
                self._insert("warm_starts", (new, self._results[result]))

    def _insert(self, table: str, row: tuple[Any, ...]) -> int:
        statement = f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})"
        return self._db.execute(statement, row).lastrowid or 0
