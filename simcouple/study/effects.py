"""The early warning, during a slow study, that a parameter has no effect."""

import logging
import time

from simcouple.findings.ledger import Ledger

_log = logging.getLogger("simcouple")

_PAUSE, _GROWTH = 10.0, 1.25
"""Between two looks: the least time in seconds, and the least factor on the number of trials."""


class EffectWatch:
    """Warns once of each such parameter. A quick study leaves that to its summary."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._next_time, self._next_count = time.monotonic() + _PAUSE, 0.0
        self._named: set[str] = set()

    def look(self) -> None:
        if self._ledger.finished <= self._next_count or time.monotonic() < self._next_time:
            return
        for name, sentence in self._ledger.result().no_effect.items():
            if name not in self._named:
                self._named.add(name)
                _log.warning("%s", sentence)
        self._next_time = time.monotonic() + _PAUSE
        self._next_count = _GROWTH * self._ledger.finished
