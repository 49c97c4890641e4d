"""Immediate transitions, and the resolution of their conflicts by priority and weight."""

import math
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.binding import Binding
from simcouple_adapters.petri.engine.firing import UNBOUND, Transition
from simcouple_adapters.petri.engine.net_state import NetState
from simcouple_adapters.petri.engine.random_streams import exponentials
from simcouple_adapters.petri.language.transitions import CheckedTransition

ReadySet = dict["ImmediateTransition", None]


class ImmediateTransition(Transition):
    """A transition that fires without delay.

    It is in the `ready` set while the marking enables it. Its guards on tokens are tested only when
    the engine is about to fire it.
    """

    def __init__(self, checked: CheckedTransition, state: NetState, ready: ReadySet) -> None:
        super().__init__(checked, state)
        self.priority = checked.written.priority
        self._ready = ready
        self._weight = state.compile(checked.weight)
        self._draw = exponentials(state.seed, self.name, 1.0)
        if not checked.weight.reads:
            self._check_weight(self._weight(None))

    def watch_marking(self) -> None:
        super().watch_marking()
        if self.binder and self.checked.local_guards:
            self.state.marking.on_change(self.binder.watched, self._on_token_change)

    def on_condition(self, holds: bool) -> None:
        self.blocked += -1 if holds else 1
        if not self.blocked:
            self._ready[self] = None
        elif self in self._ready:
            del self._ready[self]

    def race_time(self, values: dict[int, Any]) -> float:
        """Draw an exponential time whose rate is the weight. The lowest time wins a conflict.

        This selects in proportion to the weights, while each transition uses its own random stream.
        """
        weight: float = self._weight(values)
        if not 0 < weight < math.inf:
            self._check_weight(weight)
        return self._draw() / weight

    def _on_token_change(self, _: None) -> None:
        if not self.blocked:
            self._ready[self] = None

    def _check_weight(self, weight: float) -> None:
        if not 0 <= weight < math.inf:
            raise sc.SimulationError(
                f"{self.name}: its weight is {weight:g}, but must be 0 or more"
            )


def fire_one_of(ready: ReadySet) -> bool:
    """Fire one of the transitions of highest priority. Return False if none has a binding."""
    conflict: list[tuple[ImmediateTransition, Binding]] = []
    top = -math.inf
    for transition in [*ready]:
        if transition.priority < top:
            continue
        binding = transition.binder.find() if transition.binder else UNBOUND
        if binding is None:
            del ready[transition]
        elif transition.priority > top:
            top, conflict = transition.priority, [(transition, binding)]
        else:
            conflict.append((transition, binding))
    if not conflict:
        return False
    winner = conflict[0]
    if len(conflict) > 1:
        lowest = math.inf
        for candidate in conflict:
            if (race_time := candidate[0].race_time(candidate[1][0])) < lowest:
                lowest, winner = race_time, candidate
    winner[0].fire(winner[1])
    return True
