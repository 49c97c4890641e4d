"""Streaks of failed runs, which may be the sign of an outage."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from simcouple.evaluation.skipped_solver import early_exit_time
from simcouple.interfaces.trial import Trial

_STREAK = 5
"""Failures in a row that raise a suspicion. Fewer would repeat good runs after ordinary crashes."""
_FINAL_STREAK = 3
"""As many, when no further trial will come to end the streak."""


class _Failure(NamedTuple):
    """A failed trial. `start` and `end` count the trials that had been started by then."""

    number: int
    start: int
    end: int


class FailureStreaks:
    """Detects a streak of failures that is longer than the simulator's usual crashes explain.

    Trials count in the order in which they started. During an outage, a run that already holds its
    licence may still succeed, and so may one that needs none. Neither ends the streak.
    """

    def __init__(self, past: Iterable[Trial]) -> None:
        self._starts: dict[int, int] = {}
        self._started = 0
        self._last_success = -1
        self._failures: list[_Failure] = []
        self._durations: deque[float] = deque(maxlen=20)
        self._shortcuts: set[int] = set()
        self._longest_explained = 0
        self._streak = self._examined = 0
        for trial in (trial for trial in past if trial.outcome and not trial.cached):
            self.start(trial.number)
            self.end(trial.number, trial.ok, trial.duration)
        self._streak = 0  # A study that had ended is not examined again until another run fails.

    def start(self, number: int) -> None:
        if number not in self._starts:  # A retry keeps its place.
            self._starts[number] = self._started
            self._started += 1

    def end(self, number: int, ok: bool, duration: float) -> None:
        """Note the end of a trial. It is `ok` if its runs succeeded, whatever its formulas did."""
        start = self._starts.pop(number)
        if not ok:
            self._failures.append(_Failure(number, start, self._started))
            self._streak = -1
        elif self._failures and duration < early_exit_time(self._durations):
            self._shortcuts.add(start)
            self._streak = -1
        elif start > self._last_success:
            self._durations.append(duration)
            if self._failures:
                self._longest_explained = max(self._longest_explained, self._longest(start))
                self._failures = [failure for failure in self._failures if failure.end > start]
                self._streak, self._examined = -1, 0
            self._last_success = start

    def is_suspicious(self, is_final: bool) -> bool:
        """Return whether the streak suggests an outage. `is_final` says no more trials come."""
        if self._streak < 0:
            self._streak = self._longest(self._started)
        if is_final:
            return self._streak >= max(_FINAL_STREAK, self._examined + 1)
        return self._streak >= max(_STREAK, 2 * self._longest_explained + 1)

    def suspects(self) -> list[int]:
        """Return the trials that have failed since the latest successful one started."""
        return [failure.number for failure in self._failures]

    def explain(self) -> None:
        """Note that the designs caused the streak, so only a longer one is suspicious."""
        self._longest_explained = max(self._longest_explained, self._streak)
        self._examined = self._streak

    def discard(self) -> None:
        """Forget the streak, since an outage caused it and not the simulator's crashes."""
        self._failures, self._streak, self._examined = [], 0, 0

    def _longest(self, before: int) -> int:
        """Return the most failures that started in a row, after the latest success."""
        starts = sorted(f.start for f in self._failures if self._last_success < f.start < before)
        longest = length = 0
        for index, start in enumerate(starts):
            is_next = index and self._shortcuts.issuperset(range(starts[index - 1] + 1, start))
            length = length + 1 if is_next else 1
            longest = max(longest, length)
        return longest
