"""The runs on fresh seeds with which a noisy study ends."""

from collections.abc import Iterable
from itertools import takewhile

import simcouple as sc

FEWEST_CONFIRMATIONS = 3
_SHARE, _MOST, _SMALLEST_BUDGET = 0.1, 50, 8


def usual_confirmations(budget: int) -> int:
    usual = min(max(round(_SHARE * budget), FEWEST_CONFIRMATIONS), _MOST)
    return usual if budget >= _SMALLEST_BUDGET else 0


class Ending:
    """Finds the confirmations with which a study ends so far."""

    def __init__(self) -> None:
        self._confirmations: list[sc.Trial] = []
        self._last_choosing = -1

    def add(self, trial: sc.Trial) -> None:
        if trial.role == "confirm":
            self._confirmations.append(trial)
        else:
            self._last_choosing = max(self._last_choosing, trial.number)

    def tail(self, others: Iterable[sc.Trial]) -> list[sc.Trial]:
        trials = [*self._confirmations, *others]
        last = max([self._last_choosing, *(t.number for t in trials if t.role != "confirm")])
        late = sorted((t for t in trials if t.number > last), key=lambda trial: trial.number)
        return list(takewhile(lambda trial: trial.params == late[-1].params, reversed(late)))[::-1]
