"""Accumulators for rate rewards and impulse rewards."""

from collections.abc import Callable, Mapping

from simcouple_adapters.petri.engine.firing import Transition
from simcouple_adapters.petri.engine.net_state import NetState
from simcouple_adapters.petri.language.measures import Term
from simcouple_adapters.petri.language.syntax_tree import Node

Total = Callable[[float], float]
"""Returns the reward accumulated up to a time, which must not be before the last firing."""


def reward(terms: list[Term], state: NetState, transitions: Mapping[str, Transition]) -> Total:
    """Start to accumulate a reward, and return the function that gives its total."""
    totals = [
        _RateReward(amount, state).until
        if name is None
        else _impulse_reward(transitions[name], amount)
        for name, amount in terms
    ]
    return totals[0] if len(totals) == 1 else lambda time: sum(total(time) for total in totals)


class _RateReward:
    """The integral over time of a rate that depends on the marking."""

    def __init__(self, rate: Node, state: NetState) -> None:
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


def _impulse_reward(transition: Transition, amount: Node) -> Total:
    """Return the total of a reward that earns `amount` at each firing of the transition."""
    evaluate = transition.state.compile(amount)
    if not amount.reads:
        return lambda _: float(transition.fired * evaluate(None))
    earned = 0.0

    def add_reward() -> None:
        nonlocal earned
        earned += evaluate(None)

    transition.impulses.append(add_reward)
    return lambda _: earned
