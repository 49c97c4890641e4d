"""Reading a solver's archived runs again when a new study begins, so that it starts from them."""

import json
import logging
import shutil
from collections import Counter, deque
from collections.abc import Hashable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from pathlib import Path
from textwrap import indent
from typing import TypeVar

from simcouple.evaluation.runs import LiveRuns
from simcouple.evaluation.trial_runs import TrialRun
from simcouple.interfaces.executor import Job
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial
from simcouple.storage.archive import ArchivedRun
from simcouple.storage.cache_key import CacheKey
from simcouple.study.results.trial_log import TrialLog
from simcouple.study.trial_queue import TrialQueue
from simcouple.util.errors import StudyError

_log = logging.getLogger("simcouple")

T = TypeVar("T")

_FAILURES_TO_STOP = 8
_ALIKE_TO_STOP = 3
"""So many runs are tried before the reading is taken to be at fault. Their folders are kept."""
_REASONS_SHOWN = 3


def read_archived_runs(
    source: LiveRuns, trial_log: TrialLog, queue: TrialQueue, folder: Path
) -> None:
    """Cache the outputs of every archived run in the study's space, as its earlier results.

    If runs that were read before now all fail, the reading is at fault. That raises a `StudyError`
    before any solver is called.
    """
    if not (runs := _in_space(source)):
        return
    unread = [pair for pair in runs if not source.find(pair[1], source.cache_key(pair[1]))]
    has_worked = len(unread) < len(runs)
    waiting, executor = deque(_spread(unread)), queue.executor
    running: dict[Future[Outcome], tuple[ArchivedRun, TrialRun, Job]] = {}
    failures: list[Outcome] = []
    results = _Results(trial_log)
    if unread:
        _log.warning("Reading %s again, without the solver.", _runs(len(unread)))
    while running or waiting:
        while waiting and len(running) < executor.slots:
            archived, run = waiting.popleft()
            if job := source.reading_job(run, str(folder / f"{archived.id:06d}")):
                running[executor.submit(job)] = archived, run, job
        executor.idle()
        # An executor that has no slots yet is waited for in the same way.
        pending = running or ([Future[Outcome]()] if waiting else [])
        for future in wait(pending, queue.patience(), FIRST_COMPLETED).done:
            archived, run, job = running.pop(future)
            if outcome := source.settle(run, job, future.result(), notes_failure=False):
                # The result is of the version that solved it, which `reuse_versions` lets differ.
                key = source.cache_key(run)._replace(version=archived.version)
                if (outcome := trial_log.judge(outcome, key, run.case)).status == "ok":
                    results.add(key, outcome)
                    has_worked = True
                elif not archived.failed_with:
                    failures.append(outcome)
                    if len(failures) <= _FAILURES_TO_STOP:
                        continue  # Its folder shows what went wrong.
            shutil.rmtree(job.workdir, ignore_errors=True)
            with suppress(OSError):
                Path(f"{job.workdir}.log").unlink()
        if not has_worked and len(failures) >= _FAILURES_TO_STOP:
            waiting.clear()
    if failures and not has_worked:
        raise _faulty_reading(failures, folder)
    results.finish()
    _report(source, len(unread), failures)
    trial_log.add_earlier(source.stored_results())  # Also those read before an interruption.
    source.use_earlier(trial_log.stored_designs)


class _Results:
    """Caches the runs that are read again, but only once they prove to differ from each other.

    If a solver writes to one place outside its folder, every reading finds the last run's files.
    """

    def __init__(self, trial_log: TrialLog) -> None:
        self._trial_log = trial_log
        self._held: list[tuple[CacheKey, Outcome]] = []
        self._differ = False

    def add(self, key: CacheKey, outcome: Outcome) -> None:
        self._held.append((key, outcome))
        self._differ |= outcome.outputs != self._held[0][1].outputs
        if self._differ:
            self.finish()

    def finish(self) -> None:
        if not self._differ and len(self._held) >= _ALIKE_TO_STOP:
            raise StudyError(
                f"Reading {_runs(len(self._held))} again gave the same outputs for all of them, so "
                "none was stored, and no solver was called. Correct `post` or `outputs`. If the "
                "solver writes outside its run's folder, or the outputs are meant to be equal, set "
                "archive_mb = 0 in [run]."
            )
        for key, outcome in self._held:
            self._trial_log.store.cache.add(key, outcome, "run", durable=False)
            self._trial_log.count_run(outcome, "read early")
        self._held.clear()


def _in_space(source: LiveRuns) -> list[tuple[ArchivedRun, TrialRun]]:
    """Return the archived runs that the study could make, each by the tool's best version."""
    found: dict[Hashable, tuple[ArchivedRun, TrialRun]] = {}
    for archived in source.archived_runs():
        if placed := source.matcher.place(inputs := json.loads(archived.params)):
            run = TrialRun(Trial(0, placed[0], archived.seed or 1), placed[1], inputs)
            same = found.get((archived.params, archived.seed))
            if not (same and same[0].version == source.cache_key(run).version):
                found[archived.params, archived.seed] = archived, run
    return list(found.values())


def _spread(items: list[T]) -> list[T]:
    """Put some from all over the list first, since a study's first designs may all be bad ones."""
    step = max(1, len(items) // _FAILURES_TO_STOP)
    return [item for start in range(step) for item in items[start::step]]


def _faulty_reading(failures: list[Outcome], folder: Path) -> StudyError:
    lines = [
        f"Reading again failed for {_runs(len(failures))}, and succeeded for none. "
        "No solver was called. The first failure:",
        f"  {failures[0].failure}",
        indent(failures[0].log_tail, "  | ", lambda _: True),
        f"Their folders are in {folder}. Correct `post` or `outputs`, and run again. If these runs "
        "are meant to fail, set warm_start = false.",
    ]
    return StudyError("\n".join(filter(None, lines)))


def _report(source: LiveRuns, total: int, failures: list[Outcome]) -> None:
    if failures:
        _log.warning(
            "Reading again failed for %d of %s, for example because %s.",
            *(len(failures), _runs(total), failures[0].failure.rstrip(".")),
        )
    reasons = Counter(source.unreadable.values())
    shown = reasons.most_common(_REASONS_SHOWN)
    if others := reasons.total() - sum(count for _, count in shown):
        shown.append(("of other such faults", others))
    for reason, count in shown:
        _log.warning(
            "%d of %s must be simulated again where the study needs them, because %s.",
            *(count, _runs(total), reason),
        )
    source.explained.update(reasons)


def _runs(count: int) -> str:
    return f"{count} archived run{'s' * (count != 1)}"
