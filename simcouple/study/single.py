"""One evaluation, outside any study."""

import logging
import os
from contextlib import suppress
from pathlib import Path

from simcouple.contracts.outcome import Outcome
from simcouple.contracts.trial import Trial
from simcouple.errors import SimcoupleError
from simcouple.execution.logs import log_file
from simcouple.model.model import Model
from simcouple.planning.coupling import Coupling
from simcouple.store.lock import StoreInUse
from simcouple.store.records import Address
from simcouple.store.store import Store
from simcouple.study.determinism import compare_runs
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
    if outcome.status == "ok" and not coupling.model.doubts:
        try:
            with Store(store, write=True) as opened:
                opened.remember(coupling.profile)
                _compare_with_cache(opened, dispatch.address(trial), outcome, coupling.model)
                opened.add_result(dispatch.address(trial), outcome, "eval")
        except StoreInUse:
            _log.warning("A run is using the store, so this result is not cached.")
        except SimcoupleError as error:
            _log.warning("This result is not cached: %s", error)
    return outcome, folder


def _compare_with_cache(store: Store, address: Address, outcome: Outcome, model: Model) -> None:
    simulator, stored = model.simulator, store.find_result(address, any_version=False)
    if stored and (simulator.takes_seed or not simulator.stochastic):
        compare_runs(stored.outcome, outcome, simulator.takes_seed)
