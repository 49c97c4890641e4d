"""The firing rule, which timed and immediate transitions share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import cycle, islice
from typing import Any, NamedTuple

from simcouple_adapters.petri.engine.binding import Binding, binder_for
from simcouple_adapters.petri.engine.compiler import Evaluator, as_count
from simcouple_adapters.petri.engine.marking import Effects, EffectTable
from simcouple_adapters.petri.engine.net_state import ColouredPlace, NetState
from simcouple_adapters.petri.language.syntax_tree import ONE, Node
from simcouple_adapters.petri.language.transitions import CheckedTransition, OutputArc

UNBOUND: Binding = ({}, {})


class _ColouredOutput(NamedTuple):
    """A compiled arc to a coloured place. `number` is None for the usual single token."""

    target: ColouredPlace
    token: Evaluator
    number: Evaluator | None
    output: OutputArc


class Transition(ABC):
    """A transition during a run.

    `blocked` counts its enabling conditions that are false, so it is enabled at 0. `moves` lists
    its constant changes to token counts, and `impulses` the rewards to add at each firing.
    """

    def __init__(self, checked: CheckedTransition, state: NetState) -> None:
        self.name = checked.name
        self.checked = checked
        self.state = state
        self.fired = 0
        state.compile.readers["fired", self.name] = lambda _: self.fired
        self.blocked = 0
        self.impulses: list[Callable[[], None]] = []
        self.moves: list[tuple[int, int, EffectTable]] = []
        self._varying_moves: list[tuple[int, Evaluator]] = []
        for place, (taken, given) in checked.changes.items():
            self._plan_move(place, taken, given)
        self._outputs = [
            self._compile_output(o) for o in checked.outputs if o.place.index in state.coloured
        ]
        coloured = [place for place in checked.inputs if place in state.coloured]
        self.binder = binder_for(checked, coloured, state) if coloured else None
        self._leaving = [(place, state.coloured[place].on_leaving) for place in coloured]

    @property
    def only_counts(self) -> bool:
        """Whether a firing does nothing but apply `moves`."""
        return not (self.binder or self._outputs or self._varying_moves or self.impulses)

    def watch_marking(self) -> None:
        """Subscribe to changes of the marking. Call this once the initial tokens are in place."""
        marking = self.state.marking
        holds = [
            marking.watch(node.read("count"), self._condition(node), self.on_condition)
            for node in self.checked.conditions
        ]
        self.blocked += holds.count(False) + 1
        self.on_condition(True)

    @abstractmethod
    def on_condition(self, holds: bool) -> None:
        """React to one of the enabling conditions having become true or false."""

    def fire(self, binding: Binding | None = None) -> None:
        """Move the tokens and notify the listeners. Without a `binding`, find one first."""
        self.fired += 1
        for add_reward in self.impulses:
            add_reward()
        values, groups = binding or (self.binder and self.binder.find()) or UNBOUND
        # Every expression must see the marking from before the firing.
        shifts = self._varying_changes(values) if self._varying_moves else ()
        for target, token, number, output in self._outputs:
            if number is None:
                made = (target.next_rank(), token(values))
                for receive in target.on_arrival:
                    receive(made)
            else:
                for value in self._tokens(token, number(values), output, (values, groups)):
                    target.add(value)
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

    def why_disabled(self) -> str:
        """Return a phrase that explains why the transition cannot fire."""
        marking = self.state.marking
        for node in self.checked.conditions:
            if not self._condition(node)(None):
                counts = (f"#{marking.names[p]} = {marking.counts[p]}" for p in node.read("count"))
                return f"{self.name} is held up by {', '.join(counts) or 'its parameters'}"
        reason = "finds no tokens that pass its guard" if self.binder else "is never due to fire"
        return f"{self.name} {reason}"

    def _varying_changes(self, values: dict[int, Any]) -> list[tuple[int, int]]:
        return [(place, change(values)) for place, change in self._varying_moves]

    def _condition(self, node: Node) -> Evaluator:
        evaluate = self.state.compile(node)
        return lambda _: bool(evaluate(None))

    def _counter(self, node: Node) -> Evaluator:
        evaluate = self.state.compile(node)
        return lambda values: as_count(evaluate(values), self.name)

    def _plan_move(self, place: int, taken: Node, given: list[Node]) -> None:
        """Compile the net change that a firing makes to the count of one place."""
        gives, take = [self._counter(node) for node in given], self._counter(taken)

        def change(values: Any) -> int:
            return int(sum(give(values) for give in gives) - take(values))

        if any(node.reads for node in (taken, *given)):
            self._varying_moves.append((place, change))
        elif (fixed := change(None)) or place in self.state.coloured:
            self.moves.append((place, fixed, self.state.marking.table(place, fixed)))

    def _compile_output(self, output: OutputArc) -> _ColouredOutput:
        assert output.token is not None
        number = None if output.number == ONE else self._counter(output.number)
        target = self.state.coloured[output.place.index]
        return _ColouredOutput(target, self.state.compile(output.token), number, output)

    def _tokens(self, token: Evaluator, number: int, arc: OutputArc, binding: Binding) -> list[Any]:
        """Return the values of the tokens for an output arc with a multiplicity."""
        values, groups = binding
        self.state.marking.check_token_limit(arc.place.index, number)
        if arc.group is None or not groups[arc.group]:
            return [token(values)] * number
        members = islice(cycle(groups[arc.group]), number)
        return [token(values | {arc.group: value}) for _, value in members]
