"""Reading a study from its store, also while a run writes it. The model is not needed."""

from dataclasses import dataclass, replace
from pathlib import Path

from simcouple.config.study_file import is_store, read_tables, run_settings
from simcouple.evaluation.run_folders import runs_folder
from simcouple.interfaces.stop_reason import StopReason
from simcouple.problem.problem import Problem
from simcouple.storage.archive import Archive, ArchiveSize
from simcouple.storage.records import StudyRecord
from simcouple.storage.store import Store
from simcouple.storage.writer_lock import is_locked
from simcouple.study.results.result import Result
from simcouple.study.results.trial_log import TrialLog
from simcouple.util.errors import InputError


@dataclass(frozen=True)
class StoredStudy:
    """A study as it was read from a store. `result.stop_reason` is None while it is running."""

    result: Result
    record: StudyRecord
    others: list[StudyRecord]
    in_flight: int
    archive: ArchiveSize


def read_study(path: Path, name: str, number: int | None) -> StoredStudy:
    require_store(path)
    was_locked = is_locked(path)
    with Store(path, write=False) as store:
        record, studies = choose_study(store, name, number), store.studies()
        running = record.id == studies[0].id and (was_locked or is_locked(path))
        if record.stop_reason is None and not running:
            record = replace(record, stop_reason=str(StopReason.INTERRUPTED))
        trial_log = TrialLog(store, record, stored_problem(store, record))
        archive = Archive(store.database, runs_folder(path)).size()
    others = [study for study in studies if study.id != record.id]
    return StoredStudy(trial_log.result(), record, others, len(trial_log.unfinished()), archive)


def require_store(path: Path) -> None:
    if not path.exists():
        raise InputError("does not exist yet. `simcouple run` creates it.", file=str(path))


def choose_study(store: Store, name: str, number: int | None) -> StudyRecord:
    """Return the study with this number, or else the latest of this name, or else the latest."""
    studies, file = store.studies(), str(store.path)
    if not studies:
        raise InputError("holds no study yet. `simcouple run` starts one.", file=file)
    if number is None:
        return next((study for study in studies if study.name == name), studies[0])
    if found := next((study for study in studies if study.id == number), None):
        return found
    known = ", ".join(map(str, sorted(study.id for study in studies)))
    raise InputError(f"has no study {number}. It has: {known}.", file=file)


def stored_problem(store: Store, record: StudyRecord) -> Problem:
    """Rebuild a study's problem from its identity."""
    try:
        return Problem.parse(
            *(record.identity[table] for table in ("parameters", "objectives", "constraints")),
            cases=record.identity.get("cases"),
            formulas=record.identity.get("formulas"),
            units=record.labels.get("units", {}),
            stochastic=record.identity["stochastic"],
            evaluations=record.budget,
            batch=record.batch,
        )
    except (InputError, KeyError) as error:
        raise store.database.damaged(f"study {record.id} cannot be read: {error}") from error


def find_store(path: Path, store: Path | None) -> Path:
    """Return the store that a command means: `--store`, the path itself, or the study file's."""
    if store:
        return store
    if path.suffix == ".db" or is_store(path):
        return path
    return run_settings(path, read_tables(path), {}).store or path
