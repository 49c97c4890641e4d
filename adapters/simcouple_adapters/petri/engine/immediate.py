"""Immediate transitions and their conflicts."""

import math
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.binding import Binding
from simcouple_adapters.petri.engine.firing import UNBOUND, Transition
from simcouple_adapters.petri.engine.state import State
from simcouple_adapters.petri.engine.streams import exponentials
from simcouple_adapters.petri.language.transitions import CheckedTransition


class Immediate(Transition):
    """Is `ready` when the marking allows it. Whether tokens pass its guard is asked only then."""

    def __init__(self, checked: CheckedTransition, state: State) -> None:
        super().__init__(checked, state)
        self.priority = checked.written.priority
        self._ready = state.ready
        self._weight = state.compile(checked.weight)
        self._draw = exponentials(state.seed, self.name, 1.0)
        if not checked.weight.reads:
            self._refuse_bad_weight(self._weight(None))

    def listen(self) -> None:
        super().listen()
        if self.binder and self.checked.local_guards:
            self.state.marking.on_change({*self.checked.inputs, *self.binder.watched}, self._wake)

    def allow(self, holds: bool) -> None:
        self.blocked += -1 if holds else 1
        if not self.blocked:
            self._ready[self] = None
        elif self in self._ready:
            del self._ready[self]

    def bid(self, values: dict[int, Any]) -> float:
        """The lowest bid wins a conflict. That is a draw by weight, yet from its own stream."""
        weight: float = self._weight(values)
        if not 0 < weight < math.inf:
            self._refuse_bad_weight(weight)
        return self._draw() / weight

    def _wake(self, _: None) -> None:
        if not self.blocked:
            self._ready[self] = None

    def _refuse_bad_weight(self, weight: float) -> None:
        if not 0 <= weight < math.inf:
            raise sc.SimulationError(
                f"{self.name}: its weight is {weight:g}, but must be 0 or more"
            )


def fire_one_of(ready: dict[Immediate, None]) -> bool:
    """Of the highest priority, by weight. False if none of them finds tokens."""
    rivals: list[tuple[Immediate, Binding]] = []
    top = -math.inf
    for transition in [*ready]:
        if transition.priority < top:
            continue
        binding = transition.binder.find() if transition.binder else UNBOUND
        if binding is None:
            del ready[transition]
        elif transition.priority > top:
            top, rivals = transition.priority, [(transition, binding)]
        else:
            rivals.append((transition, binding))
    if not rivals:
        return False
    winner = rivals[0]
    if len(rivals) > 1:
        lowest = math.inf
        for rival in rivals:
            if (bid := rival[0].bid(rival[1][0])) < lowest:
                lowest, winner = bid, rival
    winner[0].fire(winner[1])
    return True
