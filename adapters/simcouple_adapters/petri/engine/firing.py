"""What every transition does when it fires, and the immediate kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import cycle, islice
from typing import Any, NamedTuple

import simcouple as sc
from simcouple_adapters.petri.engine.binding import Binder, Binding
from simcouple_adapters.petri.engine.closures import Closure, whole
from simcouple_adapters.petri.engine.marking import Effects, EffectTable
from simcouple_adapters.petri.engine.state import Shelf, State
from simcouple_adapters.petri.engine.streams import uniforms
from simcouple_adapters.petri.language.transitions import CheckedTransition, Output
from simcouple_adapters.petri.language.tree import ONE, Node

_UNBOUND: Binding = ({}, {})


class _Product(NamedTuple):
    """A coloured output arc. `number` None is the usual single token."""

    shelf: Shelf
    token: Closure
    number: Closure | None
    output: Output


class Transition(ABC):
    """`blocked` counts the conditions that do not hold; at 0 it is enabled."""

    def __init__(self, checked: CheckedTransition, state: State) -> None:
        self.name = checked.name
        self.checked = checked
        self.state = state
        self.fired = 0
        self.blocked = 0
        self.impulses: list[Callable[[], None]] = []
        self.moves: list[tuple[int, int, EffectTable]] = []
        self._varying_moves: list[tuple[int, Closure]] = []
        self._plan_moves()
        self._products = [
            self._product(o) for o in checked.outputs if o.place.index in state.shelves
        ]
        self.binder: Binder | None = None
        if coloured := [place for place in checked.inputs if place in state.shelves]:
            picks = uniforms(state.seed, f"{self.name} picks")
            self.binder = Binder(checked, coloured, state.compile, picks)
            for arc in self.binder.arcs:
                state.shelves[arc.place].on_arrival.append(arc.offer.add)
                state.shelves[arc.place].on_leaving.append(arc.offer.discard)

    @property
    def only_counts(self) -> bool:
        """Whether `moves` is all that a firing does."""
        return not (self.binder or self._products or self._varying_moves or self.impulses)

    def listen(self) -> None:
        """Start to follow the marking, once the initial tokens are in place."""
        marking = self.state.marking
        holds = [
            marking.watch(node.read("count"), self._condition(node), self.allow)
            for node in self.checked.conditions
        ]
        if self.binder and self.checked.local_guards and not self.checked.binds_early:
            places = {*self.checked.inputs, *self.binder.watched}
            holds.append(marking.poll(places, self.binder.exists, self.allow))
        self.blocked = holds.count(False) + 1
        self.allow(True)

    @abstractmethod
    def allow(self, holds: bool) -> None:
        """One of its conditions has become true, or false."""

    def fire(self, binding: Binding | None = None) -> None:
        self.fired += 1
        for earn in self.impulses:
            earn()
        values, groups = binding or (self.binder and self.binder.find()) or _UNBOUND
        # All that reads the marking comes before all that changes it.
        shifts = self._varying_moves and [(p, shift(values)) for p, shift in self._varying_moves]
        for shelf, token, number, output in self._products:
            if number is None:
                shelf.add(token(values))
            else:
                for value in self._several(token, number(values), output, (values, groups)):
                    shelf.add(value)
        for place, group in groups.items():
            for release in self.state.shelves[place].on_leaving:
                for taken in group:
                    release(taken)
        marking = self.state.marking
        counts = marking.counts
        effects: Effects = ()
        for place, change, table in self.moves:
            before = counts[place]
            counts[place] = before + change
            effects += table[before]
        for place, amount in shifts:
            effects += marking.shift(place, amount)
        for listener, value in effects:
            listener(value)

    def why_blocked(self) -> str:
        names = self.state.marking.names
        for node in self.checked.conditions:
            if not self._condition(node)(None):
                counts = (
                    f"#{names[p]} = {self.state.marking.counts[p]}" for p in node.read("count")
                )
                return f"{self.name} is held up by {', '.join(counts) or 'its parameters'}"
        return (
            f"{self.name} finds no tokens that pass its guard"
            if self.binder
            else f"{self.name} never falls due"
        )

    def _condition(self, node: Node) -> Closure:
        closure = self.state.compile(node)
        return lambda _: bool(closure(None))

    def _counter(self, node: Node) -> Closure:
        closure = self.state.compile(node)
        return lambda values: whole(closure(values), self.name)

    def _plan_moves(self) -> None:
        for place, (taken, given) in self.checked.changes.items():
            counters = [self._counter(node) for node in given]
            take = self._counter(taken)

            def change(values: Any, take: Closure = take, gives: list[Closure] = counters) -> int:
                return int(sum(give(values) for give in gives) - take(values))

            if any(node.reads for node in (taken, *given)):
                self._varying_moves.append((place, change))
            elif change(None) or place in self.state.shelves:
                self.moves.append(
                    (place, change(None), self.state.marking.table(place, change(None)))
                )

    def _product(self, output: Output) -> _Product:
        assert output.token is not None
        number = None if output.number == ONE else self._counter(output.number)
        return _Product(
            self.state.shelves[output.place.index], self.state.compile(output.token), number, output
        )

    def _several(self, token: Closure, number: int, output: Output, binding: Binding) -> list[Any]:
        values, groups = binding
        self.state.marking.refuse_growth(output.place.index, number)
        if output.group is None or not groups[output.group]:
            return [token(values)] * number
        members = islice(cycle(groups[output.group]), number)
        return [token(values | {output.group: value}) for _, value in members]


class Immediate(Transition):
    def __init__(self, checked: CheckedTransition, state: State) -> None:
        super().__init__(checked, state)
        self.priority = checked.written.priority
        self._weight = state.compile(checked.weight)
        self._weighs_tokens = bool(checked.weight.read("token"))
        self._random = uniforms(state.seed, self.name)
        if not checked.weight.reads:
            self._checked_weight({})

    def allow(self, holds: bool) -> None:
        self.blocked += -1 if holds else 1
        if self.blocked:
            self.state.ready.pop(self, None)
        else:
            self.state.ready[self] = None

    def bid(self) -> tuple[float, Binding | None]:
        """The lowest bid wins a conflict. That is a draw by weight, yet from its own stream."""
        binding = self.binder.find() if self.binder and self._weighs_tokens else None
        weight = self._checked_weight(binding[0] if binding else {})
        return -math.log(self._random()) / weight, binding

    def _checked_weight(self, values: dict[int, Any]) -> float:
        weight: float = self._weight(values)
        if not 0 <= weight < math.inf:
            raise sc.SimulationError(
                f"{self.name}: its weight is {weight:g}, but must be 0 or more"
            )
        return weight


def fire_one_of(ready: dict[Immediate, None]) -> None:
    """Of the highest priority, by weight."""
    top = max([transition.priority for transition in ready])
    rivals = [transition for transition in ready if transition.priority == top]
    if len(rivals) == 1:
        rivals[0].fire()
        return
    bids = [transition.bid() for transition in rivals]
    winner = min(range(len(bids)), key=lambda index: bids[index][0])
    rivals[winner].fire(bids[winner][1])
