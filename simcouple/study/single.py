"""One evaluation, outside any study."""

import logging
import os
from contextlib import suppress
from pathlib import Path

from simcouple.contracts.outcome import Outcome
from simcouple.contracts.trial import Trial
from simcouple.errors import SimcoupleError
from simcouple.execution.logs import log_file
from simcouple.planning.coupling import Coupling
from simcouple.store.lock import StoreInUse
from simcouple.store.records import Address
from simcouple.store.rekeying import rekey
from simcouple.store.store import Store
from simcouple.study.determinism import ADVICE, difference
from simcouple.study.dispatch import Dispatch
from simcouple.study.folders import runs_folder

_log = logging.getLogger("simcouple")


def evaluate(coupling: Coupling, trial: Trial, store: Path) -> tuple[Outcome, Path]:
    """Run one point for real, whatever the cache holds. Returns its outcome and its folder."""
    assert coupling.model and coupling.executor
    runs = runs_folder(store)
    folder = runs / "eval"
    dispatch = Dispatch(coupling.model, coupling.plan.settings, runs, study=0)
    with suppress(OSError):
        os.unlink(log_file(str(folder)))
    coupling.executor.start(1)
    try:
        future = coupling.executor.submit(dispatch.job(trial, str(folder)))
        coupling.executor.idle()
        outcome = future.result()
    finally:
        coupling.executor.close()
    if (outcome.status == "ok" or store.exists()) and not coupling.model.doubts:
        try:
            with Store(store, write=True) as opened:
                rekey(opened, coupling.model.former_fingerprint, coupling.model.fingerprint)
                opened.remember(coupling.profile)
                _keep(opened, dispatch.address(trial), outcome, coupling)
        except StoreInUse:
            if outcome.status == "ok":
                _log.warning(
                    "A run is using the store, so this result is not cached and corrects nothing."
                )
        except SimcoupleError as error:
            _log.warning("This result is not cached: %s", error)
    return outcome, folder


def _keep(store: Store, address: Address, outcome: Outcome, coupling: Coupling) -> None:
    """Cache the result. It replaces a stored one of the same run, in every study that used that."""
    assert coupling.model
    simulator, any_version = coupling.model.simulator, coupling.plan.settings.reuse_versions
    stored = store.cache.find(address, any_version=any_version)
    is_usable = outcome.status == "ok" and not coupling.plan.problem.lacks(outcome.outputs)
    if stored is None:
        store.cache.add(address, outcome, "eval")
    elif not is_usable:
        _log.warning(
            "The same run succeeded before, and its stored result stays in use. If that one is "
            "wrong, withdraw it with `simcouple cache forget`."
        )
    elif simulator.stochastic and not simulator.takes_seed:  # It is one more replication.
        store.cache.add(address._replace(seed=None), outcome, "eval")
    else:
        studies = store.cache.correct(address, outcome, any_version=any_version)
        if how := difference(stored.outcome, outcome):
            where = f" and in study {', '.join(map(str, studies))}" if studies else ""
            _log.warning(
                "This run %s. The new result replaces the old one in the cache%s. Unless the old "
                "one was a mistake, the simulator is not deterministic%s",
                *(how, where, " for a given seed." if simulator.takes_seed else f". {ADVICE}"),
            )
