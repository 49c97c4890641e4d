"""The one loop: ask, look in the cache, run, commit, tell."""

import math
from contextlib import ExitStack, suppress
from pathlib import Path

from simcouple.contracts.stop import Stop
from simcouple.contracts.trial import Trial
from simcouple.execution.virtual import VirtualClock
from simcouple.findings.ledger import Ledger
from simcouple.planning.coupling import Coupling
from simcouple.study.determinism import check_determinism
from simcouple.study.effects import EffectWatch
from simcouple.study.folders import Tidier, check_folder
from simcouple.study.launcher import Launcher, Source, TimeIsUp
from simcouple.study.outage import OutageGuard
from simcouple.study.search import Search


class Scheduler:
    """Runs a study until it stops. The optimizer thinks on this thread, where Ctrl-C reaches it."""

    def __init__(self, coupling: Coupling, ledger: Ledger, source: Source, runs: Path) -> None:
        self.ledger = ledger
        # Where every trial is found, any executor will do that starts nothing.
        self.executor = coupling.executor or VirtualClock(thinking=True)
        self.settings = settings = coupling.plan.settings
        self._plan = coupling.plan
        self._search = Search(coupling.plan, ledger)
        leaders = ledger.leaders if settings.keep == "best" else list
        self._tidier = Tidier(runs, ledger.record.id, ledger.trials, leaders)
        folder = check_folder(runs, ledger.record.id)
        self._launcher = Launcher(
            ledger, self.executor, source, settings.retries, folder, self._tidier.note
        )
        self.running = self._launcher.running
        self._effects = EffectWatch(ledger)
        self._failed_before = ledger.failed
        self._outages = OutageGuard(ledger, self._launcher, settings, self._search.start_over)

    def run(self) -> Stop:
        stop, launcher = None, self._launcher
        with ExitStack() as stack:
            stack.callback(self._tidy)
            if launcher.waiting or self._may_ask():  # A finished study needs no cluster.
                self.executor.start(self._plan.workers)
                stack.callback(self.executor.close)
                launcher.deadline = self.executor.now() + (self.settings.time_limit or math.inf)
                stop = Stop.TIME_LIMIT
                with suppress(TimeIsUp):
                    stop = self._loop()
                    if self.ledger.simulated and not self._plan.variant:
                        check_determinism(self.ledger, launcher)
        self.conclude()
        return stop or self._why_done()

    @property
    def is_under_way(self) -> bool:
        """Whether the optimizer has been set up, which takes long for a study that is resumed."""
        return self._search.is_resumed

    def conclude(self) -> None:
        self._search.conclude()

    def _loop(self) -> Stop:
        while True:
            stop = self._step()
            if not self._outages.intervene(is_final=stop is not None) and stop:
                return stop

    def _step(self) -> Stop | None:
        """Fill the free workers and take in what has ended. Returns a reason to stop, if any."""
        launcher = self._launcher
        if not (launcher.waiting or launcher.running or self._may_ask()):
            return self._why_done()
        patience = launcher.patience()
        if trouble := self.ledger.store.database.trouble:
            raise trouble
        if wanted := self._wanted():
            launcher.waiting += self._ask(wanted)
            if not (launcher.waiting or launcher.running):
                return self._search.why_none()
        # After a cache hit the slot is still free, so there is no reason to wait.
        must_wait = not (launcher.launch() and launcher.free_slots)
        self._tidy()
        if must_wait and not self.settings.offline:
            self._search.keep_verdict_current()
            self._effects.look()
        launcher.collect(patience if must_wait else 0)
        return None

    def _why_done(self) -> Stop:
        if self._all_failing():
            return Stop.FAILURES
        return Stop.CONDITION if self._search.has_met_condition else Stop.BUDGET

    def _may_ask(self) -> bool:
        return self.ledger.remaining > 0 and not self._all_failing()

    def _all_failing(self) -> bool:
        """Runs still in flight are awaited even so: crashes tend to finish before successes."""
        failures = self.ledger.failed - self._failed_before
        return (
            failures >= self.settings.give_up_after and self.ledger.failed == self.ledger.finished
        )

    def _wanted(self) -> int:
        if self._launcher.waiting or not self._may_ask():
            return 0
        if self.settings.mode == "sync":
            return 0 if self.running else self.ledger.record.batch
        return min(self._launcher.free_slots, self.ledger.remaining)

    def _ask(self, n: int) -> list[Trial]:
        # A round is always asked for whole. What lies beyond the budget waits in the store, so
        # that a study which is extended takes the same course as one that was long from the start.
        return [t for t in self._search.ask(n) if t.number < self.ledger.record.budget]

    def _tidy(self) -> None:
        if self.settings.keep != "all":
            self._tidier.tidy()
