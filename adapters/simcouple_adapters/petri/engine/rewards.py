"""The sums behind the measures, kept up to date as the marking changes."""

from collections.abc import Callable

from simcouple_adapters.petri.engine.state import State
from simcouple_adapters.petri.language.measures import Term
from simcouple_adapters.petri.language.tree import Node

Total = Callable[[float], float]
"""What has been earned up to a time that is not before the last firing."""


def reward(terms: list[Term], state: State) -> Total:
    totals = [
        _Integral(amount, state).until
        if transition is None
        else _impulses(transition, amount, state)
        for transition, amount in terms
    ]
    return totals[0] if len(totals) == 1 else lambda time: sum(total(time) for total in totals)


class _Integral:
    def __init__(self, rate: Node, state: State) -> None:
        self._state = state
        self._area = 0.0
        self._since = state.now
        self._rate: float = state.marking.watch(rate.read("count"), state.compile(rate), self._set)

    def until(self, time: float) -> float:
        return self._area + self._rate * (time - self._since) if time > self._since else self._area

    def _set(self, rate: float) -> None:
        now = self._state.now
        if now != self._since:  # A rate that is undefined for no time at all does no harm.
            self._area += self._rate * (now - self._since)
            self._since = now
        self._rate = rate


def _impulses(index: int, amount: Node, state: State) -> Total:
    transition, closure = state.transitions[index], state.compile(amount)
    if not amount.reads:
        return lambda _: float(transition.fired * closure(None))
    earned = 0.0

    def earn() -> None:
        nonlocal earned
        earned += closure(None)

    transition.impulses.append(earn)
    return lambda _: earned
