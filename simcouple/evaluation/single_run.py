"""One trial outside any study, for `simcouple eval`."""

import logging
import os
from contextlib import suppress
from pathlib import Path

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.repeatability import ADVICE, difference
from simcouple.evaluation.run_folders import runs_folder
from simcouple.evaluation.runs import RunFactory
from simcouple.execution.logs import log_file
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.key_migration import rekey
from simcouple.storage.store import Store
from simcouple.storage.writer_lock import StoreInUse
from simcouple.util.errors import SimcoupleError

_log = logging.getLogger("simcouple")


def evaluate(resolved: ResolvedStudy, trial: Trial, store: Path) -> tuple[Outcome, Path]:
    """Run one design for real, whatever the cache holds. Return its outcome and its folder."""
    assert resolved.model and resolved.executor
    runs = runs_folder(store)
    folder = runs / "eval"
    factory = RunFactory(resolved.model, resolved.plan.settings, runs, study=0)
    with suppress(OSError):
        os.unlink(log_file(str(folder)))
    resolved.executor.start(1)
    try:
        future = resolved.executor.submit(factory.job(trial, str(folder)))
        resolved.executor.idle()
        outcome = future.result()
    finally:
        resolved.executor.close()
    if (outcome.status == "ok" or store.exists()) and not resolved.model.untraced:
        try:
            with Store(store, write=True) as opened:
                rekey(opened, resolved.model.former_fingerprint, resolved.model.fingerprint)
                opened.remember(resolved.profile)
                _keep(opened, factory.cache_key(trial), outcome, resolved)
        except StoreInUse:
            if outcome.status == "ok":
                _log.warning(
                    "A study is using the store, so this result is not cached and corrects nothing."
                )
        except SimcoupleError as error:
            _log.warning("This result is not cached: %s", error)
    return outcome, folder


def _keep(store: Store, cache_key: CacheKey, outcome: Outcome, resolved: ResolvedStudy) -> None:
    """Cache the result. It replaces a stored one of the same run, in every study that used that."""
    assert resolved.model
    model, any_version = resolved.model, resolved.plan.settings.reuse_versions
    stored = store.cache.find(cache_key, any_version=any_version)
    is_usable = outcome.status == "ok" and not resolved.plan.problem.lacks(outcome.outputs)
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
