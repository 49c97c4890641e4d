"""The optimization loop: ask, look in the cache, run, commit, tell."""

import math
from contextlib import ExitStack, suppress
from pathlib import Path

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.run_folders import FolderCleaner, check_folder
from simcouple.evaluation.runs import LiveRuns, RunSource
from simcouple.execution.virtual_clock import VirtualClock
from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.trial import Trial
from simcouple.study.archived_runs import read_archived_runs
from simcouple.study.determinism_check import check_determinism
from simcouple.study.no_effect_warning import EffectWatch
from simcouple.study.optimizer_driver import OptimizerDriver
from simcouple.study.outage import OutageGuard
from simcouple.study.results.trial_log import TrialLog
from simcouple.study.stopping_criteria import Budget
from simcouple.study.trial_queue import TimeIsUp, TrialQueue


class Scheduler:
    """The loop that runs a study until it stops, in rounds or asynchronously.

    The optimizer runs on the calling thread, where Ctrl-C reaches it.
    """

    def __init__(
        self, resolved: ResolvedStudy, trial_log: TrialLog, source: RunSource, runs: Path
    ) -> None:
        self.trial_log = trial_log
        # Where every trial is found, any executor will do that starts nothing.
        self.executor = resolved.executor or VirtualClock(thinking=True)
        self.settings = settings = resolved.plan.settings
        self._plan = resolved.plan
        self._driver = OptimizerDriver(resolved.plan, trial_log)
        leaders = trial_log.leaders if settings.keep == "best" else list
        self._cleaner = FolderCleaner(
            runs, trial_log.record.id, trial_log.problem.cases, trial_log.trials, leaders
        )
        folder = check_folder(runs, trial_log.record.id)
        self._queue = TrialQueue(
            trial_log, self.executor, source, settings.retries, folder, self._cleaner.note
        )
        self._reading_folder = Path(folder).with_name("read-again")
        self.running = self._queue.running
        self._effects = EffectWatch(trial_log)
        self._budget = Budget(trial_log, settings.give_up_after)
        self._outages = OutageGuard(trial_log, self._queue, settings, self._driver.start_over)

    def run(self) -> StopReason:
        stop, queue = None, self._queue
        with ExitStack() as stack:
            stack.callback(self._clean_up)
            if queue.waiting or self._may_ask():  # A finished study needs no cluster.
                self.executor.start(self._plan.workers)
                stack.callback(self.executor.close)
                queue.deadline = self.executor.now() + (self.settings.time_limit or math.inf)
                stop = StopReason.TIME_LIMIT
                with suppress(TimeIsUp):
                    self._read_archive()
                    stop = self._loop()
                    if self.trial_log.simulated and not self._plan.variant:
                        check_determinism(self.trial_log, queue)
        self.conclude()
        return stop or self._why_done()

    @property
    def is_under_way(self) -> bool:
        """Whether the optimizer has been set up, which takes long for a study that is resumed."""
        return self._driver.is_resumed

    def conclude(self) -> None:
        self._driver.conclude()

    def _read_archive(self) -> None:
        """Before a new study's first trial, add the archived runs to what it starts from."""
        source, trial_log = self._queue.source, self.trial_log
        if isinstance(source, LiveRuns) and self.settings.warm_start and not trial_log.trials:
            read_archived_runs(source, trial_log, self._queue, self._reading_folder)

    def _loop(self) -> StopReason:
        while True:
            stop = self._step()
            if not self._outages.intervene(is_final=stop is not None) and stop:
                return stop

    def _step(self) -> StopReason | None:
        """Fill the free workers and collect what has ended. Return a reason to stop, if any."""
        queue = self._queue
        if not (queue.waiting or queue.running or self._may_ask()):
            return self._why_done()
        patience = queue.patience()
        if trouble := self.trial_log.store.database.trouble:
            raise trouble
        if wanted := self._wanted():
            queue.add(self._ask(wanted))
            if not (queue.waiting or queue.running):
                return self._driver.why_none()
        # After a cache hit the slot is still free, so there is no reason to wait.
        must_wait = not (queue.launch() and queue.free_slots)
        self._clean_up()
        if must_wait and not self.settings.offline:
            self._driver.keep_verdict_current()
            self._effects.look()
        queue.collect(patience if must_wait else 0)
        return None

    def _why_done(self) -> StopReason:
        if self._budget.reason_to_stop() == StopReason.FAILURES:
            return StopReason.FAILURES
        return StopReason.CONDITION if self._driver.has_met_condition else StopReason.BUDGET

    def _may_ask(self) -> bool:
        return self._budget.reason_to_stop() is None

    def _wanted(self) -> int:
        """Return the number of trials to ask the optimizer for now."""
        if self._queue.waiting or not self._may_ask():
            return 0
        if self.settings.mode == "sync":
            return 0 if self.running else self.trial_log.record.batch
        runs_per_trial = len(self.trial_log.problem.cases) or 1
        return min(math.ceil(self._queue.free_slots / runs_per_trial), self.trial_log.remaining)

    def _ask(self, n: int) -> list[Trial]:
        # A round is always asked for whole. What lies beyond the budget waits in the store, so
        # that a study which is extended has the same trials as one that was long from the start.
        return [t for t in self._driver.ask(n) if t.number < self.trial_log.record.budget]

    def _clean_up(self) -> None:
        if self.settings.keep != "all":
            self._cleaner.clean_up()
