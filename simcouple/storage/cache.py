"""The cache: a store's results, looked up by key or by model."""

import json
from sqlite3 import Connection
from typing import Any

from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import canonical_json
from simcouple.problem.space import Params
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.database import Database
from simcouple.storage.records import (
    UNREADABLE,
    StoredRun,
    decode_outcome,
    decode_table,
    encode_outputs,
)
from simcouple.storage.withdrawals import IN_USE, withdraw

WORTH_A_FLUSH = 0.5
"""A result that took this many seconds is forced onto the disk before anything else happens."""

_BEST_LAST = "ORDER BY source != 'import', id"
_OF_MODEL = "(model = ? OR model GLOB ? || '/*')"
_OF_VERSION = "(version = coalesce(?, version) OR source = 'import')"


class Cache:
    """The cache of successful runs: the table `results`, without withdrawn or damaged rows.

    Where a method takes a tool's `version`, None stands for any version.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def find(self, cache_key: CacheKey, *, any_version: bool) -> StoredRun | None:
        """Return the stored run with this key, or None. A simulated run wins over an import."""
        digest, _, version, _, seed = cache_key
        order = "ORDER BY source = 'import', version = ? DESC, id DESC LIMIT 1"
        condition = f"key = ? AND seed IS ? AND {_OF_VERSION} {order}"
        found = self._select(condition, digest, seed, None if any_version else version, version)
        return found[0] if found else None

    def add(
        self, cache_key: CacheKey, outcome: Outcome, source: str, durable: bool = True
    ) -> int | None:
        """Add a run if it has succeeded, and return its id."""
        is_costly = durable and outcome.duration >= WORTH_A_FLUSH
        return self._database.write(
            lambda db: insert_result(db, cache_key, outcome, source), durable=is_costly
        )

    def correct(self, cache_key: CacheKey, outcome: Outcome, *, any_version: bool) -> list[int]:
        """Add a run of `eval` in place of any that differ. Return the studies that changed."""

        def replace(db: Connection) -> list[int]:
            version = None if any_version else cache_key.version
            wrong = db.execute(
                f"SELECT id FROM results WHERE key = ? AND seed IS ? AND {_OF_VERSION} "
                f"AND outputs != ? AND {IN_USE}",
                (cache_key.digest, cache_key.seed, version, encode_outputs(outcome)),
            ).fetchall()
            new = insert_result(db, cache_key, outcome, "correction" if wrong else "eval")
            return withdraw(db, {old: new for (old,) in wrong}, "corrected")

        return self._database.write(replace, durable=True)

    def forget(self, result: int) -> list[int]:
        """Withdraw a result, its copies and its archived files. Return the studies that changed."""

        def mark(db: Connection) -> list[int]:
            db.execute(
                "DELETE FROM archives WHERE (params, coalesce(seed, 0)) IN "
                "(SELECT params, coalesce(seed, 0) FROM results WHERE id = ?)",
                (result,),
            )
            # Seedless runs of a noisy model may be equal by chance, and are all imported ones.
            copies = db.execute(
                "SELECT copy.id FROM results own JOIN results copy ON copy.key = own.key "
                "AND copy.seed IS own.seed AND copy.outputs = own.outputs WHERE own.id = ? "
                "AND NOT (copy.source = 'import' AND own.source = 'import')",
                (result,),
            )
            return withdraw(db, dict.fromkeys([result, *(id_ for (id_,) in copies)]), "forgotten")

        return self._database.write(mark, durable=True)

    def of_model(self, model: str, version: str | None) -> list[StoredRun]:
        """Return a model's runs that studies may share. Of two alike, a study's comes last."""
        order = "ORDER BY source != 'eval', source != 'import', id"
        return self._select(f"model = ? AND {_OF_VERSION} {order}", model, version)

    def at(self, key: bytes) -> list[StoredRun]:
        """Return the runs of one design, for every seed and version."""
        return self._select(f"key = ? {_BEST_LAST}", key)

    def for_replay(self, model: str) -> list[StoredRun]:
        """Return a model's runs of every version, with those that one study keeps to itself."""
        return self._select(f"{_OF_MODEL} {_BEST_LAST}", model, model)

    def before(self, study: int) -> list[StoredRun]:
        """Return the runs in a study's space that were stored when it began."""
        known = "id IN (SELECT result FROM warm_starts WHERE study = ?)"
        return self._select(f"{known} ORDER BY id", study)

    def latest(self, cache_key: CacheKey, count: int) -> list[StoredRun]:
        """Return the runs that this model and version have simulated last."""
        return self._select(
            "model = ? AND version = ? AND source != 'import' ORDER BY id DESC LIMIT ?",
            *(cache_key.model, cache_key.version, count),
        )

    def has_results(self, model: str) -> bool:
        query = f"SELECT 1 FROM results WHERE {_OF_MODEL} AND {IN_USE} LIMIT 1"
        return bool(self._database.rows(query, model, model))

    def of_study(self, study: int, model: str) -> list[StoredRun]:
        """Return the runs that a study has used or began with, except at another fidelity."""
        tables = ("trials", "trial_runs", "warm_starts")
        used = " UNION ".join(f"SELECT result FROM {table} WHERE study = ?1" for table in tables)
        return self._select(f"id IN ({used}) AND instr(model, ?2) = 1 ORDER BY id", study, model)

    def has_repeated(self, model: str) -> bool:
        """Return whether some run of the model was made twice, and gave the same outputs."""
        query = (
            "SELECT 1 FROM results new JOIN results old ON old.key = new.key AND old.id < new.id "
            "WHERE new.model = ? AND new.source = 'eval' AND old.outputs = new.outputs LIMIT 1"
        )
        return bool(self._database.rows(query, model))

    def fingerprint_at(self, model: str, fidelity: Params) -> str | None:
        """Return the fingerprint that a model had at a fidelity, if any study ran it there."""
        rows = self._database.rows(
            "SELECT DISTINCT fidelity, model FROM trials t LEFT JOIN trial_runs r "
            "USING (study, number) JOIN results ON coalesce(t.result, r.result) = results.id "
            "WHERE fidelity NOT NULL "
            "AND study IN (SELECT id FROM studies WHERE instr(identity, ?))",
            model,
        )
        wanted = canonical_json(fidelity)
        found = (name for text, name in rows if canonical_json(json.loads(text)) == wanted)
        return next((name.partition("/")[0] for name in found), None)

    def withdrawals(self) -> int:
        return int(self._database.rows("SELECT count(*) FROM withdrawals")[0][0])

    def revision(self) -> int:
        """Return a number that grows whenever the cache changes."""
        [(last,)] = self._database.rows("SELECT coalesce(max(id), 0) FROM results")
        return int(last) + self.withdrawals()

    def set_aside(self, result: int) -> None:
        """Go on without a result that cannot be read. A writer also withdraws it."""
        self._database.warn_of_damage(f"result {result}", "It is run again where it is needed.")
        if self._database.is_writable:
            self._database.write(lambda db: withdraw(db, {result: None}, "damaged"))

    def _select(self, condition: str, *arguments: Any) -> list[StoredRun]:
        query = f"SELECT id, params, seed, outputs, duration, source FROM results WHERE {IN_USE}"
        found = []
        for id_, params, seed, outputs, duration, source in self._database.rows(
            f"{query} AND {condition}", *arguments
        ):
            try:
                outcome = decode_outcome(outputs, duration=float(duration))
                inputs = decode_table(params)
                found.append(StoredRun(id_, inputs, seed and int(seed), outcome, source))
            except UNREADABLE:
                self.set_aside(id_)
        return found


def insert_result(db: Connection, cache_key: CacheKey, outcome: Outcome, source: str) -> int | None:
    """Add a successful run to the cache and return its id. A failure is never cached."""
    if outcome.status != "ok":
        return None
    return db.execute(
        "INSERT INTO results VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
        (*cache_key, encode_outputs(outcome), outcome.duration, source),
    ).lastrowid
