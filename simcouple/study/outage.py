"""Telling an outage of a licence, a network or a server from designs that crash.

After a streak of failures, runs that have succeeded before are made again, as controls. If they
fail too, the designs are not to blame, and their failures are taken back.
"""

import logging
import math
from collections.abc import Callable, Iterable
from itertools import cycle, islice
from textwrap import indent

from simcouple.config.run_settings import RunSettings
from simcouple.interfaces.trial import Trial
from simcouple.study.results.trial_log import TrialLog
from simcouple.study.trial_queue import TrialQueue
from simcouple.util.errors import OutageError

_log = logging.getLogger("simcouple")

_FALSE_ALARM, _FEWEST_CONTROLS, _MOST_CONTROLS = 0.01, 2, 8
_TRIED_AGAIN = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 300.0


class OutageGuard:
    """Detects outages, and keeps their failures from costing budget.

    `on_take_back` is called whenever failures are undone.
    """

    def __init__(
        self,
        trial_log: TrialLog,
        queue: TrialQueue,
        settings: RunSettings,
        on_take_back: Callable[[], None],
    ) -> None:
        self._trial_log = trial_log
        self._queue = queue
        self._settings = settings
        self._on_take_back = on_take_back
        self._began, self._successes_then = 0.0, -1
        self._in_outage: list[int] = []
        """Trials that failed during an outage. If they still count as failed when the next run
        succeeds, they get another try."""
        if not settings.offline and 0 < trial_log.failed == trial_log.finished:
            # With no success there was no control. The runs that failed longest ago show whether
            # the cause has passed, so that each call tries other designs.
            ended = [
                (t.outcome.started, t.number)
                for t in trial_log.trials[: trial_log.record.budget]
                if t.outcome
            ]
            self._in_outage = [number for _, number in sorted(ended)]
            self._take_back(self._in_outage[:_TRIED_AGAIN])

    def intervene(self, is_final: bool) -> bool:
        """Examine the latest failures, and return whether any are waiting to run again.

        `is_final` says that no further trial will come. An outage that lasts raises an
        `OutageError`.
        """
        if self._in_outage and self._successes > max(0, self._successes_then):
            self._take_back(self._in_outage)
            self._in_outage = []
            return True
        if self._queue.streaks.is_suspicious(is_final) and self._examine_streak():
            return True
        return is_final and not self._successes and self._await_first_success()

    def _await_first_success(self) -> bool:
        """Retry a study with no success so far, if `outage_wait` says to expect outages."""
        suspects = self._queue.streaks.suspects()
        if self._settings.offline or not suspects or self._time_left() <= 0:
            return False
        example = self._trial_log.trials[suspects[-1]]
        self._take_back(suspects)
        self._pause(example, suspects)
        return True

    @property
    def _successes(self) -> int:
        return self._trial_log.finished - self._trial_log.failed

    def _examine_streak(self) -> bool:
        """Run controls for a streak of failures. Return whether the failures were taken back."""
        trial_log, queue = self._trial_log, self._queue
        numbers = queue.streaks.suspects()
        suspects = [trial_log.trials[number] for number in numbers]
        count = _controls_needed(trial_log.failed - len(numbers), self._successes)
        count += self._settings.retries
        if controls := queue.source.controls(suspects[-1], count):
            _log.info(
                "Several runs in a row have failed, so one that succeeded is made again to rule "
                "out an outage."
            )
            # Until their designs are found to be the cause, a kill must not leave them charged.
            trial_log.store.reopen_failures(trial_log.record.id, numbers)
            outcomes = map(queue.repeat, islice(cycle(controls), count))
            if all(o.status != "ok" or trial_log.problem.lacks(o.outputs) for o in outcomes):
                self._wait_out()
                return True
            if self._succeeds_now(suspects[-1]):
                _log.warning("An outage has passed. Its failed trials are run again.")
                self._take_back(numbers)
                return True
            trial_log.store.restore_failures(trial_log.record.id, suspects)
        queue.streaks.explain()
        return False

    def _succeeds_now(self, failed: Trial) -> bool:
        """Try a failed trial again, since an outage may have ended just before the control ran.

        A success is left in the cache.
        """
        outcome, cache_key = self._queue.repeat(failed), self._queue.source.cache_key(failed)
        lack = self._trial_log.problem.lacks(outcome.outputs)
        if outcome.status != "ok" or lack or not cache_key:
            return False
        self._trial_log.store.cache.add(cache_key, outcome, "run")
        return True

    def _wait_out(self) -> None:
        """Take back the outage's failures. Then pause before they run again, or stop the study."""
        queue = self._queue
        suspects, successes = set(queue.streaks.suspects()), self._successes
        example, had_company = self._trial_log.trials[max(suspects)], bool(queue.running)
        try:
            while queue.running:  # They may hold a licence, and are not to be lost.
                queue.collect(queue.patience())
                suspects.update(queue.streaks.suspects())
        finally:
            queue.streaks.discard()
            self._take_back(suspects)
        if had_company and self._successes > successes:  # Their licences may be free now.
            _log.warning(
                "Good designs failed while other runs went on, and are tried again. If there are "
                "fewer licences than workers, lower `workers`."
            )
            return
        if self._time_left() <= 0:
            raise OutageError(_describe(example, len(suspects)))
        self._pause(example, suspects)

    def _time_left(self) -> float:
        """Return the seconds that are left of `outage_wait`, which begins anew after a success."""
        now = self._queue.executor.now()
        if self._successes != self._successes_then:
            self._began, self._successes_then = now, self._successes
        return self._settings.outage_wait - (now - self._began)

    def _pause(self, example: Trial, retried: Iterable[int]) -> None:
        self._in_outage = [*{*self._in_outage, *retried}]
        queue, now = self._queue, self._queue.executor.now
        pause = min(max(_FIRST_PAUSE, now() - self._began), _LONGEST_PAUSE, self._time_left())
        _log.warning(
            "There seems to be an outage (%s). Trying again in %.0f s.", example.failure, pause
        )
        end = now() + pause
        while (left := end - now()) > 0:
            queue.collect(min(queue.patience(), left))

    def _take_back(self, numbers: Iterable[int]) -> None:
        trials = (self._trial_log.trials[number] for number in numbers)
        failed = [trial.number for trial in trials if trial.outcome and not trial.ok]
        self._queue.streaks.discard()
        self._queue.requeue(failed)
        self._in_outage = [number for number in self._in_outage if number not in failed]
        self._on_take_back()


def _controls_needed(failures: int, successes: int) -> int:
    """Return how many controls must fail in a row to rule out random crashes at this rate."""
    rate = (failures + 1) / (failures + successes + 2)
    return min(max(math.ceil(math.log(_FALSE_ALARM, rate)), _FEWEST_CONTROLS), _MOST_CONTROLS)


def _describe(example: Trial, count: int) -> str:
    lines = [
        "Designs that succeeded before now fail too, so this looks like an outage of a licence, a "
        "network or a server. The last failure:",
        f"  {example.failure}",
        indent(example.log_tail, "  | ", lambda _: True),
        f"The {count} failed trials have cost no budget. When the cause is gone, the same command "
        "goes on. With outage_wait = 3600 in [run], a study keeps trying for an hour.",
    ]
    return "\n".join(filter(None, lines))
