"""Reading a solver's archived runs again when a new study begins, so that it starts from them."""

import json
import logging
import shutil
from collections import Counter, deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from pathlib import Path
from textwrap import indent

from simcouple.evaluation.runs import LiveRuns
from simcouple.evaluation.trial_runs import TrialRun
from simcouple.interfaces.executor import Job
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial
from simcouple.storage.archive import ArchivedRun
from simcouple.study.results.trial_log import TrialLog
from simcouple.study.trial_queue import TrialQueue
from simcouple.util.errors import StudyError

_log = logging.getLogger("simcouple")

_FAILURES_TO_STOP = 8


def read_archived_runs(
    source: LiveRuns, trial_log: TrialLog, queue: TrialQueue, folder: Path
) -> None:
    """Cache the outputs of every archived run in the study's space, as its earlier results.

    If runs that were read before now all fail, the reading is at fault. That raises a `StudyError`
    before any solver is called.
    """
    if not (archived_runs := source.archived_runs()):
        return
    waiting, executor = deque(_unread(archived_runs, source, trial_log)), queue.executor
    total, read = len(waiting), 0
    running: dict[Future[Outcome], tuple[ArchivedRun, TrialRun, Job]] = {}
    failures: list[Outcome] = []
    if total:
        _log.warning(
            "Reading %d archived run%s again, without the solver.", total, "s" * (total > 1)
        )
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
            outcome = source.settle(run, job, future.result(), notes_failure=False)
            if outcome and outcome.status == "ok":
                trial_log.store.cache.add(source.cache_key(run), outcome, "run", durable=False)
                trial_log.count_run(outcome, "read early")
                read += 1
            elif outcome and not archived.failed_with:
                failures.append(outcome)
                continue  # Its folder shows what went wrong.
            shutil.rmtree(job.workdir, ignore_errors=True)
            with suppress(OSError):
                Path(f"{job.workdir}.log").unlink()
        if not read and len(failures) >= _FAILURES_TO_STOP:
            waiting.clear()
    _report(source, total, read, failures, folder)
    trial_log.add_earlier(source.stored_results())  # Also those read before an interruption.
    source.use_earlier(trial_log.stored_designs)


def _unread(
    archived_runs: list[ArchivedRun], source: LiveRuns, trial_log: TrialLog
) -> list[tuple[ArchivedRun, TrialRun]]:
    unread = []
    for archived in archived_runs:
        if placed := source.matcher.place(inputs := json.loads(archived.params)):
            run = TrialRun(Trial(0, placed[0], archived.seed or 1), placed[1], inputs)
            if not trial_log.store.cache.find(source.cache_key(run), any_version=True):
                unread.append((archived, run))
    return unread


def _report(source: LiveRuns, total: int, read: int, failures: list[Outcome], folder: Path) -> None:
    if failures and not read:
        lines = [
            f"Reading the archived runs again failed {len(failures)} times, and never succeeded. "
            "No solver was called. The first failure:",
            f"  {failures[0].failure}",
            indent(failures[0].log_tail, "  | ", lambda _: True),
            f"Their folders are in {folder}. Correct `post` or `outputs`, and run again.",
        ]
        raise StudyError("\n".join(filter(None, lines)))
    if failures:
        _log.warning(
            "%d of the %d archived runs now fail to be read, for example because %s.",
            *(len(failures), total, failures[0].failure.rstrip(".")),
        )
    reasons = Counter(source.unreadable.values())
    for reason, count in reasons.most_common(3):
        _log.warning(
            "%d of the %d runs must be simulated again where the study needs them, because %s.",
            *(count, total, reason),
        )
    source.explained.update(reasons)
