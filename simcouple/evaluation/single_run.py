"""One trial outside any study, for `simcouple eval`."""

import logging
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.repeatability import ADVICE, difference
from simcouple.evaluation.run_folders import runs_folder
from simcouple.evaluation.runs import LiveRuns, RunFactory
from simcouple.evaluation.trial_runs import TrialRun
from simcouple.execution.logs import log_file
from simcouple.interfaces.executor import Job
from simcouple.interfaces.outcome import Outcome
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.key_migration import rekey
from simcouple.storage.store import Store
from simcouple.storage.writer_lock import StoreInUse
from simcouple.util.errors import SimcoupleError

_log = logging.getLogger("simcouple")


def evaluate(
    resolved: ResolvedStudy, runs: list[TrialRun], store: Path
) -> dict[str, tuple[Outcome, Path]]:
    """Make a trial's runs for real, whatever the cache holds, until one fails.

    Return the outcome and the folder of each, by case.
    """
    assert resolved.model and resolved.executor
    top, ended = runs_folder(store), {}
    factory = RunFactory(resolved, top, study=0)
    resolved.executor.start(1)
    try:
        for run in runs:
            folder = top / f"eval{'.' * bool(run.case)}{run.case}"
            with suppress(OSError):
                os.unlink(log_file(str(folder)))
            future = resolved.executor.submit(job := factory.solver_job(run, str(folder)))
            resolved.executor.idle()
            outcome = future.result()
            _commit(resolved, store, run, job, outcome)
            ended[run.case] = replace(outcome, archive=b""), folder
            if outcome.status != "ok":
                break
    finally:
        resolved.executor.close()
    return ended


def _commit(resolved: ResolvedStudy, path: Path, run: TrialRun, job: Job, outcome: Outcome) -> None:
    assert resolved.model
    if resolved.model.untraced or not (outcome.status == "ok" or outcome.archive or path.exists()):
        return
    try:
        with Store(path, write=True) as store:
            rekey(store, resolved.model.former_fingerprint, resolved.model.fingerprint)
            store.remember(resolved.profile)
            source = LiveRuns(resolved, runs_folder(path), 0, store)
            if outcome.status == "ok" or not source.find(run, source.cache_key(run)):
                source.settle(run, job, outcome)
            _keep(store, source.cache_key(run), outcome, run.case, resolved)
    except StoreInUse:
        if outcome.status == "ok":
            _log.warning(
                "A study is using the store, so this result is not cached and corrects nothing."
            )
    except SimcoupleError as error:
        _log.warning("This result is not cached: %s", error)


def _keep(
    store: Store, cache_key: CacheKey, outcome: Outcome, case: str, resolved: ResolvedStudy
) -> None:
    """Cache the result. It replaces a stored one of the same run, in every study that used that."""
    assert resolved.model
    model, any_version = resolved.model, resolved.plan.settings.reuse_versions
    stored = store.cache.find(cache_key, any_version=any_version)
    is_usable = outcome.status == "ok" and not resolved.plan.problem.run_lacks(
        case, outcome.outputs
    )
    if stored is None:
        store.cache.add(cache_key, outcome, "eval")
    elif not is_usable:
        _log.warning(
            "The same run succeeded before, and its stored result stays in use. If that one is "
            "wrong, withdraw it with `simcouple cache forget`."
        )
    elif model.stochastic and not model.takes_seed:  # It is one more replication.
        store.cache.add(cache_key._replace(seed=None), outcome, "eval")
    else:
        studies = store.cache.correct(cache_key, outcome, any_version=any_version)
        if how := difference(stored.outcome, outcome):
            where = f" and in study {', '.join(map(str, studies))}" if studies else ""
            _log.warning(
                "This run %s. The new result replaces the old one in the cache%s. Unless the old "
                "one was a mistake, the simulator is not deterministic%s",
                *(how, where, " for a given seed." if model.takes_seed else f". {ADVICE}"),
            )
