"""The early warning, during a slow study, that a parameter has no effect."""

import logging
import time

from simcouple.study.results.trial_log import TrialLog

_log = logging.getLogger("simcouple")

_PAUSE, _GROWTH = 10.0, 1.25
"""A new test waits for this many seconds, and for the trials to grow by this factor."""


class EffectWatch:
    """Warns once for each parameter without effect. A quick study leaves that to its summary."""

    def __init__(self, trial_log: TrialLog) -> None:
        self._trial_log = trial_log
        self._next_time, self._next_count = time.monotonic() + _PAUSE, 0.0
        self._named: set[str] = set()

    def look(self) -> None:
        """Test the parameters if a test is due, and warn of any that is newly found."""
        if self._trial_log.finished <= self._next_count or time.monotonic() < self._next_time:
            return
        for name, sentence in self._trial_log.result().no_effect.items():
            if name not in self._named:
                self._named.add(name)
                _log.warning("%s", sentence)
        self._next_time = time.monotonic() + _PAUSE
        self._next_count = _GROWTH * self._trial_log.finished
