"""Reading and writing studies, their trials and their optimizers' journals."""

import json
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from sqlite3 import Connection
from typing import Any, Self, get_args

from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Role, Trial
from simcouple.interfaces.trial_outcome import join_cases
from simcouple.interfaces.verdict import Verdict
from simcouple.problem.cases import NO_CASE
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.storage.cache import WORTH_A_FLUSH, Cache, insert_result
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.database import Database
from simcouple.storage.records import (
    UNREADABLE,
    Ask,
    ModelProfile,
    StudyRecord,
    decode_outcome,
    decode_table,
    encode_outputs,
)

_INSTANT = 0.001
_PAGE = 2000
_ROLES = get_args(Role)
_NEXT_TURN = "(SELECT coalesce(max(turn), 0) + 1 FROM studies)"


TrialResult = CacheKey | int | dict[str, int] | None
"""Where a trial's outputs are stored: under a new cache key, in the result with this id, in one
result for each case, or, for an offline trial, in no result at all."""


class Store:
    """One SQLite file: the `cache` of results, and the studies that have used it.

    A record that cannot be read is set aside with a warning, and costs no other record.
    """

    def __init__(self, path: Path | None, *, write: bool) -> None:
        self.path = path
        self.database = Database(path, write=write)
        self.cache = Cache(self.database)
        self._runs_are_instant = False

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Studies

    def studies(self) -> list[StudyRecord]:
        """Return all studies, with the one that ran last first."""
        rows = self.database.rows(
            "SELECT id, name, identity, labels, landmarks, version, batch, first_budget, budget, "
            "stop_reason, (SELECT count(status) FROM trials WHERE study = id) "
            "FROM studies ORDER BY turn DESC, id DESC"
        )
        studies = []
        for row in rows:
            try:
                fields: list[Any] = [*row[:2], *map(decode_table, row[2:5]), row[5]]
                fields += (*map(int, row[6:9]), *row[9:])
                studies.append(StudyRecord(*fields))
            except UNREADABLE:
                self.database.warn_of_damage(f"study {row[0]}", "Its results stay in the cache.")
        return studies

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

    def add_warm_starts(self, study: int, results: Sequence[int]) -> None:
        insert = "INSERT OR IGNORE INTO warm_starts VALUES (?, ?)"
        self.database.write(lambda db: db.executemany(insert, ((study, r) for r in results)))

    def update_study(self, study: StudyRecord) -> None:
        self._execute(
            "UPDATE studies SET name = ?, labels = ?, version = ?, budget = ?, stop_reason = ?, "
            f"turn = {_NEXT_TURN} WHERE id = ?",
            *(study.name, json.dumps(study.labels), study.version, study.budget),
            *(study.stop_reason, study.id),
        )

    def verdict(self, study: int) -> tuple[int, Verdict] | None:
        """Return a study's latest verdict, with the number of trials that had ended by then."""
        rows = self.database.rows(
            "SELECT evaluations, verdict FROM verdicts WHERE study = ?", study
        )
        with suppress(*UNREADABLE):  # The next run asks the optimizer again.
            return next(((count, Verdict(**json.loads(text))) for count, text in rows), None)
        return None

    def set_verdict(self, study: int, evaluations: int, verdict: Verdict | None) -> None:
        if verdict is None:
            self._execute("DELETE FROM verdicts WHERE study = ?", study)
        else:
            row = (study, evaluations, json.dumps(asdict(verdict), default=float))
            self._execute("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?)", *row)

    # Models

    def profiles(self) -> list[ModelProfile]:
        """Return the profiles of all models, with the one that was used last first."""
        profiles = []
        for (text,) in self.database.rows("SELECT profile FROM models ORDER BY id DESC"):
            with suppress(*UNREADABLE):  # The next run of the model writes it again.
                profiles.append(ModelProfile(**json.loads(text)))
        return profiles

    def remember(self, profile: ModelProfile) -> None:
        self.database.write(lambda db: insert_profile(db, profile))

    # Trials

    def trials(self, study: int, problem: Problem) -> list[Trial]:
        """Return a study's trials in order. They are read in pages, so as not to block a writer."""
        trials: list[Trial] = []
        while rows := self.database.rows(
            "SELECT number, t.params, t.seed, role, fidelity, cached, status, "
            "coalesce(t.outputs, r.outputs), failure, log_tail, started, t.duration, worker, "
            "replayed, distance, r.id, r.params FROM trials t LEFT JOIN results r ON result = id "
            f"WHERE study = ? AND number >= ? ORDER BY number LIMIT {_PAGE}",
            *(study, len(trials)),
        ):
            runs = self._runs_of(study, len(trials)) if problem.cases else {}
            for row in rows:
                if not isinstance(row[0], int) or row[0] > len(trials) + _PAGE:
                    raise self.database.damaged("many trials are missing")
                while len(trials) < row[0]:
                    trials.append(self._replace_lost(study, len(trials), problem))
                try:
                    trials.append(_trial(row, problem, runs.get(row[0], {})))
                except UNREADABLE:
                    trials.append(self._salvage(study, row, problem))
        return trials

    def _runs_of(self, study: int, first: int) -> dict[int, dict[str, Outcome]]:
        """Return the runs of a page of trials with cases, by the trial's number and the case."""
        runs: dict[int, dict[str, Outcome]] = {}
        for number, case, result, outputs in self.database.rows(
            "SELECT number, case_name, id, outputs FROM trial_runs JOIN results ON result = id "
            f"WHERE study = ?1 AND number >= ?2 AND number < ?2 + {2 * _PAGE}",
            *(study, first),
        ):
            try:
                runs.setdefault(number, {})[case] = decode_outcome(outputs)
            except UNREADABLE:
                self.cache.set_aside(result)
        return runs

    def results_of(self, study: int, number: int) -> dict[str, int]:
        """Return the id of each run of a trial, by case."""
        query = "SELECT case_name, result FROM trial_runs WHERE study = ? AND number = ?"
        if by_case := self.database.rows(query, study, number):
            return dict(by_case)
        return {} if (result := self._result_of(study, number)) is None else {NO_CASE: result}

    def _result_of(self, study: int, number: int) -> int | None:
        """Return the id of a trial's result. An offline trial's is found by the copy it holds."""
        [(result, outputs)] = self.database.rows(
            "SELECT result, outputs FROM trials WHERE study = ? AND number = ?", study, number
        )
        if result is not None:
            return int(result)
        originals = self.database.rows(
            "SELECT r.id, r.params, t.params FROM results r, trials t JOIN studies s "
            "ON s.id = study WHERE study = ? AND number = ? AND r.outputs = ? "
            "AND instr(identity, r.model) ORDER BY r.id DESC",
            *(study, number, outputs),
        )
        return next((id_ for id_, a, b in originals if json.loads(a) == json.loads(b)), None)

    def begin_trials(self, study: int, trials: Sequence[Trial], ask: Ask | None) -> None:
        def insert(db: Connection) -> None:
            if ask:
                row = (study, json.dumps(ask.told), *ask[1:])
                db.execute("INSERT INTO asks VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
            for trial in trials:
                _insert_trial(db, study, trial)

        # Between instant runs a commit of its own would be a good part of the cost. If a kill
        # comes before the next result, the resumed optimizer simply proposes these again.
        (self.database.write_later if self._runs_are_instant else self.database.write)(insert)

    def end_trial(self, study: int, trial: Trial, simulated: Outcome, result: TrialResult) -> None:
        """Commit an ended trial. Only the `simulated` outputs are stored, without any formula."""
        outcome = trial.outcome
        assert outcome is not None

        def update(db: Connection) -> None:
            id_ = result if isinstance(result, int) else None
            if isinstance(result, CacheKey):
                id_ = insert_result(db, result, simulated, "run")
            elif isinstance(result, dict):
                rows = ((study, trial.number, *run) for run in result.items())
                db.executemany("INSERT OR REPLACE INTO trial_runs VALUES (?, ?, ?, ?)", rows)
            texts = (outcome.failure, outcome.log_tail if outcome.status != "ok" else "")
            ending = (outcome.status, id_, trial.cached, *map(_storable, texts))
            outputs = encode_outputs(simulated) if result is None else None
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
        costly = isinstance(result, CacheKey) and outcome.duration >= WORTH_A_FLUSH
        self.database.write(update, durable=costly)

    def reopen_failures(self, study: int, numbers: Sequence[int] | None = None) -> None:
        """Make all of a study's failed trials, or these, unfinished again."""

        def update(db: Connection) -> None:
            reopen = "UPDATE trials SET status = NULL, failure = '', log_tail = '' WHERE study = ?"
            if numbers is None:
                changed = db.execute(f"{reopen} AND status != 'ok'", (study,))
            else:
                changed = db.executemany(f"{reopen} AND number = ?", ((study, n) for n in numbers))
            if changed.rowcount:  # Or the verdict would look current once the count is back.
                db.execute("UPDATE verdicts SET evaluations = -1 WHERE study = ?", (study,))

        self.database.write(update)

    def restore_failures(self, study: int, trials: Sequence[Trial]) -> None:
        """Undo `reopen_failures`."""
        rows = [
            (t.status, _storable(t.failure), _storable(t.log_tail), study, t.number) for t in trials
        ]
        restore = "UPDATE trials SET status = ?, failure = ?, log_tail = ?"
        self.database.write(
            lambda db: db.executemany(f"{restore} WHERE study = ? AND number = ?", rows)
        )

    def _salvage(self, study: int, row: tuple[Any, ...], problem: Problem) -> Trial:
        """Return what is left of a damaged trial. With a result, its design is stored twice."""
        number, params, *_, result, cached_params = row
        with suppress(*UNREADABLE):
            return _trial((number, cached_params, *row[2:]), problem, {})
        try:
            decode_outcome(row[7])
        except UNREADABLE:
            if result is not None:
                self.cache.set_aside(result)
                with suppress(*UNREADABLE):
                    return _request(row, problem)
        for design in (params, cached_params):
            for details in (row[2:5], (1, "search", None)):
                with suppress(*UNREADABLE):
                    return self._start_over(study, _request((number, design, *details), problem))
        return self._replace_lost(study, number, problem)

    def _replace_lost(self, study: int, number: int, problem: Problem) -> Trial:
        """Put a random design in the place of a lost one, so that no budget is lost with it."""
        rng, space = random.Random(number), problem.space
        draws = (space.from_unit(rng.random() for _ in space.free) for _ in range(100_000))
        if (polytope := problem.polytope) and polytope.is_small:
            import numpy as np

            draws = (
                space.from_unit(x) for x in polytope.sample(100, np.random.default_rng(number))
            )
        if (params := next(filter(problem.allows, draws), None)) is None:
            raise self.database.damaged(f"trial {number} of study {study} cannot be read")
        return self._start_over(study, Trial(number, params, 1 + rng.randrange(2**31 - 1)))

    def _start_over(self, study: int, trial: Trial) -> Trial:
        what = f"trial {trial.number} of study {study}"
        self.database.warn_of_damage(what, "It counts as unfinished.")
        if self.database.is_writable:
            self.database.write(lambda db: _insert_trial(db, study, trial, "OR REPLACE"))
        return trial

    # The optimizer's journal

    def asks(self, study: int) -> Iterator[Ask | None]:
        """Yield the journal's entries in order. None stands for one that cannot be read."""
        last = 0
        while rows := self.database.rows(
            "SELECT id, told, budget, first, wanted, got FROM asks "
            f"WHERE study = ? AND id > ? ORDER BY id LIMIT {_PAGE}",
            *(study, last),
        ):
            last = rows[-1][0]
            yield from map(_ask, rows)

    def forget_asks(self, study: int) -> None:
        self._execute("DELETE FROM asks WHERE study = ?", study)

    def _execute(self, statement: str, *arguments: Any) -> None:
        self.database.write(lambda db: db.execute(statement, arguments))


def insert_profile(db: Connection, profile: ModelProfile) -> None:
    row = (profile.fingerprint, profile.declaration, json.dumps(asdict(profile), default=float))
    db.execute("INSERT OR REPLACE INTO models VALUES (NULL, ?, ?, ?)", row)


def _insert_trial(db: Connection, study: int, trial: Trial, on_conflict: str = "") -> None:
    fidelity = json.dumps(trial.fidelity) if trial.fidelity else None
    db.execute(
        f"INSERT {on_conflict} INTO trials (study, number, params, seed, role, fidelity) "
        "VALUES (?, ?, ?, ?, ?, ?)",
        (study, trial.number, json.dumps(trial.params), trial.seed, trial.role, fidelity),
    )


def _request(row: tuple[Any, ...], problem: Problem) -> Trial:
    """Return a row of `trials` as a trial without its outcome."""
    number, text, seed, role, fidelity, *_ = row
    params: Params = decode_table(text)
    if params.keys() != problem.space.keys() or role not in _ROLES:
        raise ValueError("it is no trial of this study")
    return Trial(number, params, int(seed), role, fidelity and decode_table(fidelity))


def _trial(row: tuple[Any, ...], problem: Problem, runs: dict[str, Outcome]) -> Trial:
    """Return a row of `trials`. With cases, its outputs are those of its `runs`."""
    trial = _request(row, problem)
    cached, status, outputs, failure, log_tail, *_ = row[5:]
    started, duration, worker, replayed, distance = row[10:15]
    if status is None:
        return trial
    details = {"started": float(started), "duration": float(duration), "worker": worker}
    details |= {"replayed": replayed, "distance": float(distance)}
    if status == "ok" and outputs is None and problem.cases:
        outcome = replace(join_cases({case: runs[case] for case in problem.cases}), **details)
    elif status == "ok":
        outcome = decode_outcome(outputs, **details)
    elif status in ("failed", "timeout"):
        outcome = Outcome(status, failure=str(failure), log_tail=str(log_tail), **details)
    else:
        raise ValueError("it has no known status")
    return trial.ended(outcome, problem, cached=bool(cached))


def _ask(row: tuple[Any, ...]) -> Ask | None:
    with suppress(*UNREADABLE):
        return Ask(list(map(int, json.loads(row[1]))), *map(int, row[2:]))
    return None


def _storable(text: str) -> str:
    """Return text that SQLite accepts. A message may quote a file name that is not Unicode."""
    return text.encode(errors="replace").decode()
