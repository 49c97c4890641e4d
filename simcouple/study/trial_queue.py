"""Taking trials to the cache or the executor, and their outcomes to the store."""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from time import time

from simcouple.evaluation.runs import RunSource
from simcouple.interfaces.executor import Executor
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial
from simcouple.storage.cache_key import CacheKey
from simcouple.study.failure_streaks import FailureStreaks
from simcouple.study.results.trial_log import TrialLog

_LOOK_EVERY = 0.5


class TimeIsUp(Exception):
    """The study has reached its `time_limit`."""


class TrialQueue:
    """The trials that are `waiting` for a worker, and those that are `running`.

    Results are committed on the executor's threads the moment they arrive, so a slow optimizer
    cannot put one at risk. `on_end` is then called on the scheduler's thread.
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
        self.waiting = deque(trial_log.unfinished())
        self.running: set[int] = set()
        self.streaks = FailureStreaks(trial_log.trials)
        self.deadline = math.inf
        self._trial_log = trial_log
        self._retries = retries
        self._check_folder = check_folder
        self._on_end = on_end
        self._attempts: Counter[int] = Counter()
        self._arrivals: SimpleQueue[tuple[int, Trial | BaseException | None]] = SimpleQueue()

    @property
    def free_slots(self) -> int:
        return max(0, self.executor.slots - len(self.running))

    def patience(self) -> float:
        """Return how many seconds the next wait may take. Raise `TimeIsUp` after the deadline."""
        if (time_left := self.deadline - self.executor.now()) <= 0:
            raise TimeIsUp
        return min(time_left, _LOOK_EVERY)

    def launch(self) -> bool:
        """Start waiting trials on the free slots. Return whether there were any."""
        launched = False
        while self.waiting and self.free_slots:
            trial = self.waiting.popleft()
            launched = True
            cache_key = self.source.cache_key(trial)
            if found := self.source.find(trial, cache_key):
                self._trial_log.end(trial, replace(found[0], started=time()), found[1])
            else:
                self.running.add(trial.number)
                self.streaks.start(trial.number)
                future = self.executor.submit(self.source.job(trial))
                future.add_done_callback(partial(self._arrive, trial, cache_key))
        return launched

    def collect(self, patience: float) -> None:
        """Take in the trials that have ended, after waiting up to `patience` for the first."""
        if patience:
            self.executor.idle()
        while patience or not self._arrivals.empty():
            try:
                number, news = self._arrivals.get(timeout=patience)
            except Empty:
                self._trial_log.store.database.flush()  # These runs are not instant after all.
                return
            patience = 0
            self.running.remove(number)
            if isinstance(news, BaseException):
                raise news
            if news is None:
                self._attempts[number] += 1
                self.waiting.appendleft(self._trial_log.trials[number])
            else:
                self.streaks.end(news)
                self._on_end(news)

    def requeue(self, numbers: Sequence[int]) -> None:
        """Take back these failures, and let their trials run next."""
        self._trial_log.reopen(numbers)
        for number in sorted(numbers, reverse=True):
            self.waiting.appendleft(self._trial_log.trials[number])
            del self._attempts[number]

    def repeat(self, trial: Trial) -> Outcome:
        """Make a run again and wait for it. It is no trial, and costs no budget."""
        while self.running and not self.free_slots:
            self.collect(self.patience())
        future = self.executor.submit(self.source.job(trial, self._check_folder))
        while not future.done():
            self.executor.idle()
            wait([future], self.patience())
        return future.result()

    def _arrive(self, trial: Trial, cache_key: CacheKey | None, future: Future[Outcome]) -> None:
        """On any thread, commit an outcome. Queue the ended trial, an error, or None to retry."""
        news: Trial | BaseException | None = None
        try:
            outcome = self._trial_log.judge(future.result(), cache_key)
            if outcome.status == "ok" or self._attempts[trial.number] >= self._retries:
                news = self._trial_log.end(trial, outcome, cache_key)
        except BaseException as error:
            news = error
        self._arrivals.put((trial.number, news))
