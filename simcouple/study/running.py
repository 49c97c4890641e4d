"""Running a whole study, live or offline."""

import logging
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from textwrap import indent

from simcouple.contracts.stop import Stop
from simcouple.errors import InputError, OutageError, SimcoupleError, StudyError
from simcouple.findings.result import Result
from simcouple.planning.coupling import Coupling
from simcouple.problem.problem import no_objective
from simcouple.store.rekeying import rekey
from simcouple.store.store import Store
from simcouple.study.dispatch import CachedDispatch
from simcouple.study.folders import runs_folder, workdir
from simcouple.study.identity import open_study
from simcouple.study.offline import ReplayDispatch, plan_offline
from simcouple.study.scheduler import Scheduler

_log = logging.getLogger("simcouple")

Watcher = Callable[[Scheduler], AbstractContextManager[object]]


def run_study(
    coupling: Coupling,
    watch: Watcher | None,
    retry_failed: bool = False,
    source: Store | None = None,
) -> Result:
    """Run or continue a study. After Ctrl-C or an outage, the exception has the `result` so far.

    An offline study replays its own store, unless there is another `source`.
    """
    settings = coupling.plan.settings
    path, outputs = settings.store, coupling.profile.outputs or []
    if len(outputs) > 1 and not coupling.plan.problem.objectives:
        raise no_objective(outputs)
    if settings.offline and not (source or (path and path.exists())):
        raise InputError(
            "there is no store to replay. Name one, run the study, or import a table.",
            file=str(path or ""),
        )
    with Store(path, write=True) as store, _runs(path) as runs:
        rekey(store, coupling.profile.former_fingerprint, coupling.profile.fingerprint)
        if settings.offline:
            scheduler = _offline(coupling, store, source or store, runs)
        else:
            scheduler = _live(coupling, store, runs, retry_failed)
        with watch(scheduler) if watch else nullcontext():
            return _run_to_a_stop(scheduler)


def _run_to_a_stop(scheduler: Scheduler) -> Result:
    ledger = scheduler.ledger
    try:
        ledger.stop(scheduler.run())
    except (KeyboardInterrupt, OutageError) as error:
        with suppress(SimcoupleError):
            ledger.stop(Stop.OUTAGE if isinstance(error, OutageError) else Stop.INTERRUPTED)
            if scheduler.is_under_way or isinstance(error, OutageError):
                scheduler.conclude()
        error.result = ledger.result()  # type: ignore[union-attr]
        raise
    except BaseException:
        with suppress(SimcoupleError):
            ledger.stop(Stop.ERROR)
        raise
    return ledger.result()


def _live(coupling: Coupling, store: Store, runs: Path, retry_failed: bool) -> Scheduler:
    plan, model = coupling.plan, coupling.model
    assert model is not None
    ledger = open_study(store, plan, coupling.profile, model.version, retry_failed)
    store.remember(coupling.profile)
    if store.path and model.doubts:
        _log.warning(
            "The model uses %s, whose effect cannot be traced, so its results are not shared "
            "with other studies.",
            model.doubts[0],
        )
    return Scheduler(coupling, ledger, CachedDispatch(model, plan.settings, runs, ledger), runs)


def _offline(coupling: Coupling, store: Store, source: Store, runs: Path) -> Scheduler:
    plan, replay = plan_offline(coupling, store, source)
    coupling = replace(coupling, plan=plan)
    ledger = open_study(store, plan, coupling.profile)
    return Scheduler(coupling, ledger, ReplayDispatch(coupling, replay, ledger), runs)


def check_result(result: Result, store: Path | None) -> None:
    """Raise an error with the cause if a study has ended without one successful run."""
    if not (result.trials or result.earlier) and result.stop_reason != Stop.TIME_LIMIT:
        if result.problem.rules:
            raise InputError("no point was found that meets them. Loosen them.", key="constraints")
        raise StudyError("The optimizer proposed nothing.")
    if result.trials and result.failed == result.evaluations:
        [(cause, _)] = Counter(trial.failure for trial in result.trials).most_common(1)
        trial = next(trial for trial in reversed(result.trials) if trial.failure == cause)
        lines = [
            f"All {result.failed} evaluations failed. Trial {trial.number}, at {trial.params}:",
            f"  {cause}",
            indent(trial.log_tail, "  | ", lambda _: True),
        ]
        if store and not result.offline:
            folder = Path(workdir(runs_folder(store), result.study, trial.number))
            lines += [
                f"Logs and folders are in {folder.parent}. `simcouple eval` runs one point.",
                "If the cause lay outside the model, remove it and run the same command again.",
            ]
        raise StudyError("\n".join(filter(None, lines)))


def warn_of_no_effect(result: Result) -> None:
    """For a caller that prints no summary."""
    for sentence in result.no_effect.values():
        _log.warning("%s", sentence)


@contextmanager
def _runs(store: Path | None) -> Iterator[Path]:
    if store:
        yield runs_folder(store)
    else:
        with tempfile.TemporaryDirectory(prefix="simcouple-", ignore_cleanup_errors=True) as folder:
            yield Path(folder)
