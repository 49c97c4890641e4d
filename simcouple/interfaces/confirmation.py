"""The confirmation runs of the winner, which come after the selection is over."""

from collections.abc import Iterable
from itertools import takewhile

from simcouple.interfaces.trial import Trial


class Ending:
    """Finds the confirmation runs at the end of a study's trials, after the last search trial."""

    def __init__(self) -> None:
        self._confirmations: list[Trial] = []
        self._last_choosing = -1

    def add(self, trial: Trial) -> None:
        if trial.role == "confirm":
            self._confirmations.append(trial)
        else:
            self._last_choosing = max(self._last_choosing, trial.number)

    def tail(self, others: Iterable[Trial] = ()) -> list[Trial]:
        """Return the last design's confirmations that no other kind of trial has followed."""
        trials = [*self._confirmations, *others]
        last = max([self._last_choosing, *(t.number for t in trials if t.role != "confirm")])
        late = sorted((t for t in trials if t.number > last), key=lambda trial: trial.number)
        return list(takewhile(lambda trial: trial.params == late[-1].params, reversed(late)))[::-1]
