"""Withdrawing the result of one trial, for `simcouple cache forget`."""

from pathlib import Path
from typing import NamedTuple

from simcouple.interfaces.trial import Trial
from simcouple.storage.store import Store
from simcouple.study.results.stored_study import choose_study, require_store, stored_problem
from simcouple.study.results.trial_log import TrialLog
from simcouple.util.errors import InputError


class Forgotten(NamedTuple):
    """A withdrawn `trial` of `study` as it was, and all the `studies` that had used its result."""

    study: int
    trial: Trial
    studies: list[int]


def forget_trial(path: Path, name: str, study: int | None, number: int) -> Forgotten:
    """Withdraw a trial's result. A negative `number` is a result from before the study began."""
    require_store(path)
    with Store(path, write=True) as store:
        record = choose_study(store, name, study)
        trial_log = TrialLog(store, record, stored_problem(store, record))
        trial = next(
            (t for t in (*trial_log.trials, *trial_log.earlier) if t.number == number), None
        )
        where = f"trial {number} of study {record.id}"
        if trial is None:
            known = f"0 to {len(trial_log.trials) - 1}" if trial_log.trials else "none"
            raise InputError(f"there is no {where}. Its trials are: {known}.", "--trial", str(path))
        if not trial.ok:
            advice = " `run --retry-failed` tries it again." if trial.outcome else ""
            raise InputError(f"{where} has no result to forget.{advice}", "--trial", str(path))
        result = -number if number < 0 else store.result_of(record.id, number)
        if result is None:
            raise InputError(
                f"{where} was approximated offline, so it is in no cache. Forget the stored "
                "result that it rests on.",
                *("--trial", str(path)),
            )
        return Forgotten(record.id, trial, store.cache.forget(result))
