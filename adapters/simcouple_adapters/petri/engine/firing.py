"""What every transition does when it fires."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import cycle, islice
from typing import Any, NamedTuple

from simcouple_adapters.petri.engine.binding import Binder, Binding, binder_for
from simcouple_adapters.petri.engine.closures import Closure, whole
from simcouple_adapters.petri.engine.marking import Effects, EffectTable
from simcouple_adapters.petri.engine.state import Shelf, State
from simcouple_adapters.petri.engine.streams import uniforms
from simcouple_adapters.petri.language.transitions import CheckedTransition, Output
from simcouple_adapters.petri.language.tree import ONE, Node

UNBOUND: Binding = ({}, {})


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
            self.binder = binder_for(checked, coloured, state.compile, picks)
            for arc in self.binder.arcs:
                state.shelves[arc.place].on_arrival.append(arc.offer.add)
                state.shelves[arc.place].on_leaving.append(arc.offer.discard)
        self._leaving = [(place, state.shelves[place].on_leaving) for place in coloured]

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
        self.blocked += holds.count(False) + 1
        self.allow(True)

    @abstractmethod
    def allow(self, holds: bool) -> None:
        """One of its conditions has become true, or false."""

    def fire(self, binding: Binding | None = None) -> None:
        self.fired += 1
        for earn in self.impulses:
            earn()
        values, groups = binding or (self.binder and self.binder.find()) or UNBOUND
        # All that reads the marking comes before all that changes it.
        shifts = self._shifts(values) if self._varying_moves else ()
        for shelf, token, number, output in self._products:
            if number is None:
                made = (shelf.next_rank(), token(values))
                for receive in shelf.on_arrival:
                    receive(made)
            else:
                for value in self._several(token, number(values), output, (values, groups)):
                    shelf.add(value)
        for place, releases in self._leaving:
            for taken in groups[place]:
                for release in releases:
                    release(taken)
        marking = self.state.marking
        counts = marking.counts
        effects: Effects = ()
        for place, change, table in self.moves:
            before = counts[place]
            counts[place] = before + change
            effects += table[before]
        for place, change in shifts:
            effects += marking.shift(place, change)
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

    def _shifts(self, values: dict[int, Any]) -> list[tuple[int, int]]:
        return [(place, change(values)) for place, change in self._varying_moves]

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
