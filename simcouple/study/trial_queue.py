"""Taking the runs of trials to the cache or the executor, and their outcomes to the store."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field, replace
from functools import partial
from queue import Empty, SimpleQueue
from time import time

from simcouple.evaluation.runs import Found, RunSource
from simcouple.evaluation.trial_runs import TrialRun, runs_of
from simcouple.interfaces.executor import Executor, Job
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial
from simcouple.interfaces.trial_outcome import join_cases
from simcouple.storage.cache_key import CacheKey
from simcouple.study.failure_streaks import FailureStreaks
from simcouple.study.results.trial_log import TrialLog

_LOOK_EVERY = 0.5


class TimeIsUp(Exception):
    """The study has reached its `time_limit`."""


@dataclass
class _OpenTrial:
    """The runs of a trial that has not ended. `left` counts those that wait or run."""

    left: int
    ended: dict[str, Found] = field(default_factory=dict)
    attempts: dict[str, int] = field(default_factory=dict)
    has_failed: bool = False
    is_simulated: bool = False


class TrialQueue:
    """The runs that are `waiting` for a worker, and those that are `running`.

    A trial ends with its last run. Once one of its runs has failed, the others are not started.
    Runs are committed on the executor's threads the moment they arrive, so a slow optimizer cannot
    put one at risk. `on_end` is then called with the trial, on the scheduler's thread.
    """

    def __init__(
        self,
        trial_log: TrialLog,
        executor: Executor,
        source: RunSource,
        retries: int,
        check_folder: str,
        on_end: Callable[[Trial], None],
    ) -> None:
        self.executor = executor
        self.source = source
        self.waiting: deque[TrialRun] = deque()
        self.running: set[tuple[int, str]] = set()
        self.streaks = FailureStreaks(trial_log.trials)
        self.deadline = math.inf
        self._trial_log = trial_log
        self._retries = retries
        self._check_folder = check_folder
        self._on_end = on_end
        self._open: dict[int, _OpenTrial] = {}
        self._arrivals: SimpleQueue[tuple[TrialRun, Found | BaseException | None]] = SimpleQueue()
        self.add(trial_log.unfinished())

    @property
    def free_slots(self) -> int:
        return max(0, self.executor.slots - len(self.running))

    def add(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            self.waiting += self._open_trial(trial)

    def patience(self) -> float:
        """Return how many seconds the next wait may take. Raise `TimeIsUp` after the deadline."""
        if (time_left := self.deadline - self.executor.now()) <= 0:
            raise TimeIsUp
        return min(time_left, _LOOK_EVERY)

    def launch(self) -> bool:
        """Start waiting runs on the free slots. Return whether there were any."""
        launched = False
        while self.waiting and self.free_slots:
            run, launched = self.waiting.popleft(), True
            cache_key = self.source.cache_key(run)
            if found := self.source.find(run, cache_key):
                outcome = replace(found.outcome, started=time())
                self._trial_log.count_run(outcome, "cached")
                if not run.case:
                    self._trial_log.end(run.trial, outcome, found.result)
                self._note(run, Found(outcome, found.result))
                continue
            job = self.source.job(run)
            self.running.add((run.trial.number, run.case))
            if not job.archive:
                self._open[run.trial.number].is_simulated = True
                self.streaks.start(run.trial.number)
            future = self.executor.submit(job)
            future.add_done_callback(partial(self._arrive, run, job, cache_key))
        return launched

    def collect(self, patience: float) -> None:
        """Take in the runs that have ended, after waiting up to `patience` for the first."""
        if patience:
            self.executor.idle()
        while patience or not self._arrivals.empty():
            try:
                run, news = self._arrivals.get(timeout=patience)
            except Empty:
                self._trial_log.store.database.flush()  # These runs are not instant after all.
                return
            patience = 0
            self.running.remove((run.trial.number, run.case))
            if isinstance(news, BaseException):
                raise news
            if news is None and not self._open[run.trial.number].has_failed:
                self.waiting.appendleft(run)
            else:
                self._note(run, news)

    def requeue(self, numbers: Sequence[int]) -> None:
        """Take back these failures, and let their trials run next."""
        self._trial_log.reopen(numbers)
        for number in sorted(numbers, reverse=True):
            self.waiting.extendleft(reversed(self._open_trial(self._trial_log.trials[number])))

    def uncached_run(self, trial: Trial) -> TrialRun | None:
        """Return the first of a trial's runs that the cache lacks, such as the one that failed."""
        runs = runs_of(trial, self._trial_log.problem)
        return next((r for r in runs if not self.source.find(r, self.source.cache_key(r))), None)

    def repeat(self, run: TrialRun) -> Outcome:
        """Simulate a run again and wait for it. It belongs to no trial, and costs no budget."""
        while self.running and not self.free_slots:
            self.collect(self.patience())
        # During an outage, its files would replace the good ones in the archive.
        job = replace(self.source.solver_job(run, self._check_folder), archive_mb=0)
        future = self.executor.submit(job)
        while not future.done():
            self.executor.idle()
            wait([future], self.patience())
        return self.source.settle(run, job, future.result()) or future.result()

    def _open_trial(self, trial: Trial) -> list[TrialRun]:
        runs = runs_of(trial, self._trial_log.problem)
        self._open[trial.number] = _OpenTrial(len(runs))
        return runs

    def _arrive(
        self, run: TrialRun, job: Job, cache_key: CacheKey | None, future: Future[Outcome]
    ) -> None:
        """On any thread, commit a run. Queue its outcome, an error, or None to make it again."""
        news: Found | BaseException | None = None
        try:
            if settled := self.source.settle(run, job, future.result()):
                outcome = self._trial_log.judge(settled, cache_key, run.case)
                attempts = self._open[run.trial.number].attempts
                if outcome.status == "ok" or attempts.get(run.case, 0) >= self._retries:
                    news = self._commit(run, job, outcome, cache_key)
                else:
                    attempts[run.case] = attempts.get(run.case, 0) + 1
        except BaseException as error:
            news = error
        self._arrivals.put((run, news))

    def _commit(self, run: TrialRun, job: Job, outcome: Outcome, key: CacheKey | None) -> Found:
        trial_log, result = self._trial_log, None
        trial_log.count_run(outcome, "reread" if job.archive else "simulated" if key else "cached")
        if not run.case:  # The trial's only run is committed with it, in one transaction.
            trial_log.end(run.trial, outcome, key, is_simulated=bool(key) and not job.archive)
        elif key:
            result = trial_log.store.cache.add(key, outcome, "run")
        return Found(outcome, result)

    def _note(self, run: TrialRun, ended: Found | None) -> None:
        """Count a run as over, with its outcome unless it was dropped. The last ends the trial."""
        number = run.trial.number
        trial = self._open[number]
        trial.left -= 1
        if ended:
            trial.ended[run.case] = ended
        if ended and ended.outcome.status != "ok" and trial.left:
            trial.has_failed = True
            others = [other for other in self.waiting if other.trial.number != number]
            trial.left -= len(self.waiting) - len(others)
            self.waiting = deque(others)
        if trial.left:
            return
        del self._open[number]
        if run.case:
            runs = {c: trial.ended[c] for c in self._trial_log.problem.cases if c in trial.ended}
            outcome = join_cases({case: found.outcome for case, found in runs.items()})
            results = {case: found.result for case, found in runs.items() if found.result}
            if outcome.replayed:
                self._trial_log.end(run.trial, outcome, None)
            else:
                self._trial_log.end(run.trial, outcome, results, is_simulated=trial.is_simulated)
        if trial.is_simulated:
            ran = all(found.outcome.status == "ok" for found in trial.ended.values())
            self.streaks.end(number, ran, self._trial_log.trials[number].duration)
        self._on_end(self._trial_log.trials[number])
