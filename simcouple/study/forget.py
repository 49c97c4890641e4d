"""Withdrawing the result of one trial, for `simcouple cache forget`."""

from pathlib import Path
from typing import NamedTuple

from simcouple.interfaces.trial import Trial
from simcouple.problem.problem import Problem
from simcouple.storage.store import Store
from simcouple.study.results.stored_study import choose_study, require_store, stored_problem
from simcouple.study.results.trial_log import TrialLog
from simcouple.util.errors import InputError, suggest


class Forgotten(NamedTuple):
    """A withdrawn `trial` of `study` as it was, and all the `studies` that had used its result."""

    study: int
    trial: Trial
    studies: list[int]
    problem: Problem
    cases: list[str]
    """The cases whose runs were withdrawn. It is empty in a study without cases."""


def forget_trial(
    path: Path, name: str, study: int | None, number: int, case: str | None = None
) -> Forgotten:
    """Withdraw a trial's result. A negative `number` is a result from before the study began.

    With cases, all its runs are withdrawn unless a `case` is named.
    """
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
        results = trial_log.earlier_results.get(number) or store.results_of(record.id, number)
        if not (trial.ok or results):
            advice = " `run --retry-failed` tries it again." if trial.outcome else ""
            raise InputError(f"{where} has no result to forget.{advice}", "--trial", str(path))
        if case is not None and results:
            if case not in results:
                hint = suggest(case, filter(None, results))
                raise InputError(f"{where} has no run of a case {case!r}. {hint}", "--case")
            results = {case: results[case]}
        if not results:
            raise InputError(
                f"{where} was approximated offline, so it is in no cache. Forget the stored "
                "result that it rests on.",
                *("--trial", str(path)),
            )
        studies = {changed for result in results.values() for changed in store.cache.forget(result)}
        cases = [name for name in trial_log.problem.cases if name in results]
        return Forgotten(record.id, trial, sorted(studies), trial_log.problem, cases)
