"""Running a whole study, live or offline."""

import logging
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from textwrap import indent

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.replay.replayed_runs import ReplayedRuns
from simcouple.evaluation.run_folders import runs_folder, workdir
from simcouple.evaluation.runs import LiveRuns
from simcouple.interfaces.stop_reason import StopReason
from simcouple.problem.problem import Problem, no_objective
from simcouple.storage.key_migration import rekey
from simcouple.storage.store import Store
from simcouple.study.offline import plan_offline
from simcouple.study.results.result import Result
from simcouple.study.resume import open_study
from simcouple.study.scheduler import Scheduler
from simcouple.util.errors import InputError, OutageError, SimcoupleError, StudyError

_log = logging.getLogger("simcouple")

Watcher = Callable[[Scheduler], AbstractContextManager[object]]


def run_study(
    resolved: ResolvedStudy,
    watch: Watcher | None,
    retry_failed: bool = False,
    source: Store | None = None,
) -> Result:
    """Run or resume a study. After Ctrl-C or an outage, the exception has the `result` so far.

    An offline study replays its own store, unless another `source` is given.
    """
    settings = resolved.plan.settings
    path, outputs = settings.store, resolved.profile.outputs or []
    if len(outputs) > 1 and not resolved.plan.problem.objectives:
        raise no_objective(outputs)
    if settings.offline and not (source or (path and path.exists())):
        raise InputError(
            "there is no store to replay. Name one, run the study, or import a table.",
            file=str(path or ""),
        )
    with Store(path, write=True) as store, _runs(path) as runs:
        rekey(store, resolved.profile.former_fingerprint, resolved.profile.fingerprint)
        if settings.offline:
            scheduler = _offline(resolved, store, source or store, runs)
        else:
            scheduler = _live(resolved, store, runs, retry_failed)
        with watch(scheduler) if watch else nullcontext():
            return _run_to_a_stop(scheduler)


def _run_to_a_stop(scheduler: Scheduler) -> Result:
    trial_log = scheduler.trial_log
    try:
        trial_log.stop(scheduler.run())
    except (KeyboardInterrupt, OutageError) as error:
        with suppress(SimcoupleError):
            trial_log.stop(
                StopReason.OUTAGE if isinstance(error, OutageError) else StopReason.INTERRUPTED
            )
            if scheduler.is_under_way or isinstance(error, OutageError):
                scheduler.conclude()
        error.result = trial_log.result()  # type: ignore[union-attr]
        raise
    except BaseException:
        with suppress(SimcoupleError):
            trial_log.stop(StopReason.ERROR)
        raise
    return trial_log.result()


def _live(resolved: ResolvedStudy, store: Store, runs: Path, retry_failed: bool) -> Scheduler:
    plan, model = resolved.plan, resolved.model
    assert model is not None
    _check_formulas(plan.problem, store, resolved)
    store.remember(resolved.profile)
    trial_log = open_study(store, plan, resolved.profile, model.version, retry_failed)
    if store.path and model.untraced:
        _log.warning(
            "The model uses %s, whose effect cannot be traced, so its results are not shared "
            "with other studies.",
            model.untraced[0],
        )
    source = LiveRuns(resolved, runs, trial_log.record.id, store)
    source.use_earlier(trial_log.stored_designs)
    return Scheduler(resolved, trial_log, source, runs)


def _check_formulas(problem: Problem, store: Store, resolved: ResolvedStudy) -> None:
    """Where a model declares no outputs, its stored runs show whether a formula's names exist."""
    if problem.derived and resolved.profile.outputs is None:
        stored = store.cache.of_model(resolved.profile.fingerprint, None)
        outcomes = [run.outcome for run in stored if run.source != "import"]
        if outcomes:
            names = {
                name for outcome in outcomes for name in (*outcome.outputs, *outcome.undefined)
            }
            problem.derived.check(names, needed=problem.goals)


def _offline(resolved: ResolvedStudy, store: Store, source: Store, runs: Path) -> Scheduler:
    plan, replay = plan_offline(resolved, store, source)
    resolved = replace(resolved, plan=plan)
    trial_log = open_study(store, plan, resolved.profile)
    return Scheduler(resolved, trial_log, ReplayedRuns(resolved, replay, trial_log.trials), runs)


def check_result(result: Result, store: Path | None) -> None:
    """Raise an error with the cause if a study has ended without one successful run."""
    if not (result.trials or result.earlier) and result.stop_reason != StopReason.TIME_LIMIT:
        if result.problem.rules:
            raise InputError("no design was found that meets them. Loosen them.", key="constraints")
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
                f"Logs and folders are in {folder.parent}. `simcouple eval` runs one design.",
                "If the cause lay outside the model, remove it and run the same command again.",
            ]
        raise StudyError("\n".join(filter(None, lines)))


def warn_of_no_effect(result: Result) -> None:
    """Log the parameters that have shown no effect, for a caller that prints no summary."""
    for sentence in result.no_effect.values():
        _log.warning("%s", sentence)


@contextmanager
def _runs(store: Path | None) -> Iterator[Path]:
    if store:
        yield runs_folder(store)
    else:
        with tempfile.TemporaryDirectory(prefix="simcouple-", ignore_cleanup_errors=True) as folder:
            yield Path(folder)
