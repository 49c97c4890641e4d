"""The one loop: ask, look in the cache, run, commit, tell."""

import math
from collections import Counter, deque
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from time import monotonic, time
from typing import Protocol

from simcouple.contracts.executor import Job
from simcouple.contracts.outcome import Outcome
from simcouple.contracts.trial import Trial
from simcouple.execution.virtual import VirtualClock
from simcouple.findings.ledger import Ledger
from simcouple.findings.result import Stop
from simcouple.planning.coupling import Coupling
from simcouple.store.records import Address
from simcouple.study.folders import Tidier
from simcouple.study.search import Search

_LOOK_EVERY = 0.5
_VERDICT_EVERY = 5.0


class Source(Protocol):
    """Where a trial's outcome comes from: at once if it is found, or else from a job."""

    def address(self, trial: Trial) -> Address | None: ...

    def find(self, trial: Trial, address: Address | None) -> tuple[Outcome, int | None] | None: ...

    def job(self, trial: Trial) -> Job: ...


class Scheduler:
    """The optimizer thinks on the calling thread, where Ctrl-C reaches it.

    Results are committed on the executor's threads the moment they arrive, so a slow optimizer
    cannot put one at risk.
    """

    def __init__(self, coupling: Coupling, ledger: Ledger, dispatch: Source, runs: Path) -> None:
        self.ledger = ledger
        # Where every trial is found, any executor will do that starts nothing.
        self.executor = coupling.executor or VirtualClock(thinking=True)
        self.running: set[int] = set()
        self.settings = settings = coupling.plan.settings
        self._workers = coupling.plan.workers
        self._search = Search(coupling.plan, ledger)
        self._dispatch = dispatch
        leaders = ledger.leaders if settings.keep == "best" else list
        self._tidier = Tidier(runs, ledger.record.id, ledger.trials, leaders)
        self._waiting = deque(ledger.unfinished())
        self._attempts: Counter[int] = Counter()
        self._arrivals: SimpleQueue[tuple[int, Trial | BaseException | None]] = SimpleQueue()
        self._failed_before = ledger.failed
        self._next_verdict = monotonic() + _VERDICT_EVERY

    def run(self) -> Stop:
        stop = Stop.BUDGET
        with ExitStack() as stack:
            stack.callback(self._tidy)
            if self._waiting or self._may_ask():  # A finished study needs no cluster.
                self.executor.start(self._workers)
                stack.callback(self.executor.close)
                stop = self._loop(self.executor.now() + (self.settings.time_limit or math.inf))
        self.conclude()
        return stop

    @property
    def is_under_way(self) -> bool:
        """Whether the optimizer has been set up, which takes long for a study that is resumed."""
        return self._search.is_resumed

    def conclude(self) -> None:
        began = monotonic()
        self._search.conclude()
        self._next_verdict = monotonic() + max(_VERDICT_EVERY, 100 * (monotonic() - began))

    def _loop(self, deadline: float) -> Stop:
        while self._waiting or self.running or self._may_ask():
            if (time_left := deadline - self.executor.now()) <= 0:
                return Stop.TIME_LIMIT
            if trouble := self.ledger.store.database.trouble:
                raise trouble
            wanted = self._wanted()
            if wanted:
                self._waiting += self._ask(wanted)
                if not (self._waiting or self.running):
                    return self._search.why_none()
            launched = self._launch_waiting()
            self._tidy()
            if monotonic() > self._next_verdict:  # So that `status` does not show the luckiest run.
                self.conclude()
            # After a cache hit the slot is still free, so there is no reason to wait.
            is_full = len(self.running) >= self.executor.slots
            self._collect(0 if launched and not is_full else min(time_left, _LOOK_EVERY))
        return Stop.FAILURES if self._all_failing() else Stop.BUDGET

    def _may_ask(self) -> bool:
        return self.ledger.remaining > 0 and not self._all_failing()

    def _all_failing(self) -> bool:
        """Runs still in flight are awaited even so: crashes tend to finish before successes."""
        failures = self.ledger.failed - self._failed_before
        return (
            failures >= self.settings.give_up_after and self.ledger.failed == self.ledger.finished
        )

    def _wanted(self) -> int:
        if self._waiting or not self._may_ask():
            return 0
        if self.settings.mode == "sync":
            return 0 if self.running else self.ledger.record.batch
        return max(0, min(self.executor.slots - len(self.running), self.ledger.remaining))

    def _ask(self, n: int) -> list[Trial]:
        # A round is always asked for whole. What lies beyond the budget waits in the store, so
        # that a study which is extended takes the same course as one that was long from the start.
        return [t for t in self._search.ask(n) if t.number < self.ledger.record.budget]

    def _launch_waiting(self) -> bool:
        launched = False
        while self._waiting and len(self.running) < self.executor.slots:
            trial = self._waiting.popleft()
            launched = True
            address = self._dispatch.address(trial)
            if found := self._dispatch.find(trial, address):
                self.ledger.end(trial, replace(found[0], started=time()), found[1])
            else:
                self.running.add(trial.number)
                future = self.executor.submit(self._dispatch.job(trial))
                future.add_done_callback(partial(self._arrive, trial, address))
        return launched

    def _arrive(self, trial: Trial, address: Address | None, future: Future[Outcome]) -> None:
        """On any thread. Passes on the ended trial, None to try again, or what went wrong."""
        news: Trial | BaseException | None = None
        try:
            outcome = self.ledger.judge(future.result(), address)
            if outcome.status == "ok" or self._attempts[trial.number] >= self.settings.retries:
                news = self.ledger.end(trial, outcome, address)
        except BaseException as error:
            news = error
        self._arrivals.put((trial.number, news))

    def _collect(self, patience: float) -> None:
        if patience:
            self.executor.idle()
        while patience or not self._arrivals.empty():
            try:
                number, news = self._arrivals.get(timeout=patience)
            except Empty:
                self.ledger.store.database.flush()  # These runs are not instant after all.
                return
            patience = 0
            self.running.remove(number)
            if isinstance(news, BaseException):
                raise news
            if news is None:
                self._attempts[number] += 1
                self._waiting.appendleft(self.ledger.trials[number])
            else:
                self._tidier.note(news)

    def _tidy(self) -> None:
        if self.settings.keep != "all":
            self._tidier.tidy()
