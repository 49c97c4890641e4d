"""Reading and writing studies, trials and cached results."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from sqlite3 import Connection
from typing import Any, Self

from simcouple.contracts.outcome import Outcome
from simcouple.contracts.trial import Trial
from simcouple.contracts.verdict import Verdict
from simcouple.errors import SimulationError
from simcouple.problem.problem import Problem
from simcouple.store.database import Database
from simcouple.store.records import (
    Address,
    Ask,
    Profile,
    Stored,
    StudyRecord,
    decode_outputs,
    decode_table,
    encode_outputs,
)

_WORTH_A_FLUSH = 0.5
"""A result that took this many seconds is forced onto the disk before anything else happens."""

_INSTANT = 0.001
_PAGE = 2000
_STORED = "SELECT id, params, seed, outputs, duration FROM results"
_BEST_LAST = "ORDER BY source != 'import', id"
_OF_MODEL = "(model = ? OR model GLOB ? || '/*')"
_NEXT_TURN = "(SELECT coalesce(max(turn), 0) + 1 FROM studies)"


class Store:
    def __init__(self, path: Path | None, *, write: bool) -> None:
        self.path = path
        self.database = Database(path, write=write)
        self._runs_are_instant = False

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Studies

    def studies(self) -> list[StudyRecord]:
        """All of them; the one that ran last comes first."""
        rows = self.database.rows(
            "SELECT id, name, identity, labels, landmarks, version, batch, first_budget, budget, "
            "stop_reason, (SELECT count(status) FROM trials WHERE study = id) "
            "FROM studies ORDER BY turn DESC, id DESC"
        )
        with self._decoding():
            return [StudyRecord(*row[:2], *map(decode_table, row[2:5]), *row[5:]) for row in rows]

    def create_study(self, study: StudyRecord, warm_start: Sequence[int]) -> StudyRecord:
        def insert(db: Connection) -> int:
            tables = map(json.dumps, (study.identity, study.labels, study.landmarks))
            sizes = (study.batch, study.first_budget, study.budget)
            id_ = db.execute(
                f"INSERT INTO studies VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, {_NEXT_TURN}, NULL)",
                (study.name, *tables, study.version, *sizes),
            ).lastrowid
            db.executemany("INSERT INTO warm_starts VALUES (?, ?)", ((id_, r) for r in warm_start))
            return id_ or 0

        return replace(study, id=self.database.write(insert))

    def update_study(self, study: StudyRecord) -> None:
        self._execute(
            "UPDATE studies SET name = ?, version = ?, budget = ?, stop_reason = ?, "
            f"turn = {_NEXT_TURN} WHERE id = ?",
            *(study.name, study.version, study.budget, study.stop_reason, study.id),
        )

    def verdict(self, study: int) -> tuple[int, Verdict] | None:
        """The latest, with the number of trials that had ended."""
        rows = self.database.rows(
            "SELECT evaluations, verdict FROM verdicts WHERE study = ?", study
        )
        with self._decoding():
            return next(((count, Verdict(**json.loads(text))) for count, text in rows), None)

    def set_verdict(self, study: int, evaluations: int, verdict: Verdict) -> None:
        row = (study, evaluations, json.dumps(asdict(verdict), default=float))
        self._execute("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?)", *row)

    # Models

    def profiles(self) -> list[Profile]:
        """The one that was used last comes first."""
        rows = self.database.rows("SELECT profile FROM models ORDER BY id DESC")
        with self._decoding():
            return [Profile(**json.loads(text)) for (text,) in rows]

    def remember(self, profile: Profile) -> None:
        self.database.write(lambda db: insert_profile(db, profile))

    # Trials

    def trials(self, study: int, problem: Problem) -> list[Trial]:
        """In the order of their numbers. Read in pages, which never hold up a writer for long."""
        trials: list[Trial] = []
        while rows := self.database.rows(
            "SELECT number, t.params, t.seed, role, fidelity, cached, status, "
            "coalesce(t.outputs, r.outputs), failure, log_tail, started, t.duration, worker, "
            "replayed, distance FROM trials t LEFT JOIN results r ON result = id "
            f"WHERE study = ? AND number >= ? ORDER BY number LIMIT {_PAGE}",
            *(study, len(trials)),
        ):
            with self._decoding():
                trials += (_trial(row, problem) for row in rows)
                if trials[-1].number != len(trials) - 1:
                    raise ValueError("a trial is missing")
        return trials

    def begin_trials(self, study: int, trials: Sequence[Trial], ask: Ask | None) -> None:
        def insert(db: Connection) -> None:
            if ask:
                row = (study, json.dumps(ask.told), *ask[1:])
                db.execute("INSERT INTO asks VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
            for trial in trials:
                fidelity = json.dumps(trial.fidelity) if trial.fidelity else None
                db.execute(
                    "INSERT INTO trials (study, number, params, seed, role, fidelity) "
                    "VALUES (?, ?, ?, ?, ?, ?)",
                    (
                        study,
                        trial.number,
                        json.dumps(trial.params),
                        trial.seed,
                        trial.role,
                        fidelity,
                    ),
                )

        # Between instant runs a commit of its own would be a good part of the cost. If a kill
        # comes before the next result, the resumed optimizer simply proposes these again.
        (self.database.write_later if self._runs_are_instant else self.database.write)(insert)

    def end_trial(self, study: int, trial: Trial, result: Address | int | None) -> None:
        """`result` is where to cache its outcome, the id of the cache hit, or None if replayed."""
        outcome = trial.outcome
        assert outcome is not None

        def update(db: Connection) -> None:
            id_ = (
                insert_result(db, result, outcome, "run") if isinstance(result, Address) else result
            )
            texts = (outcome.failure, outcome.log_tail if outcome.status != "ok" else "")
            ending = (outcome.status, id_, trial.cached, *map(_storable, texts))
            outputs = encode_outputs(outcome) if result is None else None
            replay = (outputs, outcome.replayed, outcome.distance)
            timing = (outcome.started, outcome.duration, outcome.worker)
            db.execute(
                "UPDATE trials SET status = ?, result = ?, cached = ?, failure = ?, log_tail = ?, "
                "started = ?, duration = ?, worker = ?, outputs = ?, replayed = ?, distance = ? "
                "WHERE study = ? AND number = ?",
                (*ending, *timing, *replay, study, trial.number),
            )

        self._runs_are_instant = result is None or outcome.duration < _INSTANT
        if result is None:  # Replaying it again costs less than a commit of its own.
            self.database.write_later(update)
            if trial.number % _PAGE == 0:
                self.database.flush()
            return
        costly = isinstance(result, Address) and outcome.duration >= _WORTH_A_FLUSH
        self.database.write(update, durable=costly)

    def reopen_failures(self, study: int) -> None:
        self._execute(
            "UPDATE trials SET status = NULL, failure = '', log_tail = '' "
            "WHERE study = ? AND status != 'ok'",
            study,
        )

    # The optimizer's journal

    def asks(self, study: int) -> Iterator[Ask]:
        last = 0
        while rows := self.database.rows(
            "SELECT id, told, budget, first, wanted, got FROM asks "
            f"WHERE study = ? AND id > ? ORDER BY id LIMIT {_PAGE}",
            *(study, last),
        ):
            last = rows[-1][0]
            with self._decoding():
                page = [Ask(json.loads(row[1]), *row[2:]) for row in rows]
            yield from page

    def forget_asks(self, study: int) -> None:
        self._execute("DELETE FROM asks WHERE study = ?", study)

    # The cache

    def find_result(self, address: Address, *, any_version: bool) -> Stored | None:
        found = self._results(
            "WHERE key = ? AND seed IS ? AND (? OR version = ? OR source = 'import') "
            "ORDER BY source = 'import', version = ? DESC, id DESC LIMIT 1",
            *(address.key, address.seed, any_version, address.version, address.version),
        )
        return found[0] if found else None

    def add_result(self, address: Address, outcome: Outcome, source: str) -> None:
        self.database.write(lambda db: insert_result(db, address, outcome, source), durable=True)

    def results_of(self, model: str, version: str | None) -> list[Stored]:
        """What studies have learnt of a model. Debugging runs are left out: they steer nothing."""
        return self._results(
            "WHERE model = ? AND source != 'eval' "
            f"AND (version = coalesce(?, version) OR source = 'import') {_BEST_LAST}",
            *(model, version),
        )

    def results_at(self, key: bytes) -> list[Stored]:
        """Of one point, for every seed and version."""
        return self._results(f"WHERE key = ? {_BEST_LAST}", key)

    def every_result(self, model: str) -> list[Stored]:
        """For a replay: of every version, and also those that a study keeps to itself."""
        return self._results(f"WHERE {_OF_MODEL} {_BEST_LAST}", model, model)

    def has_results(self, model: str) -> bool:
        query = f"SELECT 1 FROM results WHERE {_OF_MODEL} LIMIT 1"
        return bool(self.database.rows(query, model, model))

    def last_result(self) -> int:
        """Changes whenever the cache does."""
        return int(self.database.rows("SELECT max(id) FROM results")[0][0] or 0)

    def warm_start(self, study: int) -> list[Stored]:
        return self._results("JOIN warm_starts ON result = id WHERE study = ? ORDER BY id", study)

    def _results(self, clause: str, *arguments: Any) -> list[Stored]:
        rows = self.database.rows(f"{_STORED} {clause}", *arguments)
        if not rows:
            return []
        with self._decoding():
            return [
                Stored(id_, decode_table(p), seed, Outcome("ok", *decode_outputs(o), duration=time))
                for id_, p, seed, o, time in rows
            ]

    def _execute(self, statement: str, *arguments: Any) -> None:
        self.database.write(lambda db: db.execute(statement, arguments))

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, KeyError, AttributeError, SimulationError) as error:
            raise self.database.damaged(f"a record cannot be read: {error}") from error


def insert_profile(db: Connection, profile: Profile) -> None:
    row = (profile.fingerprint, profile.declaration, json.dumps(asdict(profile), default=float))
    db.execute("INSERT OR REPLACE INTO models VALUES (NULL, ?, ?, ?)", row)


def insert_result(db: Connection, address: Address, outcome: Outcome, source: str) -> int | None:
    if outcome.status != "ok":
        return None
    return db.execute(
        "INSERT INTO results VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
        (*address, encode_outputs(outcome), outcome.duration, source),
    ).lastrowid


def _trial(row: tuple[Any, ...], problem: Problem) -> Trial:
    number, params, seed, role, fidelity, cached, status, outputs, *details = row
    trial = Trial(number, decode_table(params), seed, role, fidelity and decode_table(fidelity))
    if status is None:
        return trial
    outcome = Outcome(status, *decode_outputs(outputs), *details)
    return trial.ended(outcome, problem, cached=bool(cached))


def _storable(text: str) -> str:
    """An error message can quote a file name that is not valid Unicode."""
    return text.encode(errors="replace").decode()
