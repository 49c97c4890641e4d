"""What all parts of a running net share."""

from collections.abc import Callable, Mapping
from itertools import count
from typing import TYPE_CHECKING, Any

from simcouple_adapters.petri.engine.closures import Closure, Compiler
from simcouple_adapters.petri.engine.marking import Marking
from simcouple_adapters.petri.engine.offers import Token
from simcouple_adapters.petri.language.structure import Structure

if TYPE_CHECKING:
    from simcouple_adapters.petri.engine.firing import Transition
    from simcouple_adapters.petri.engine.immediate import Immediate
    from simcouple_adapters.petri.engine.timed import Timed

Clock = list[Any]
"""Its due time, a serial number for ties, the transition or None once stopped, a binding, and
the mean that it was drawn for if that follows the marking. A list, so that the heap is quick."""


class Shelf:
    """A coloured place. Its tokens live in the offers of the arcs that lead out of it."""

    def __init__(self, order: str) -> None:
        self.next_rank = count(0, -1 if order == "lifo" else 1).__next__
        self.on_arrival: list[Callable[[Token], None]] = []
        self.on_leaving: list[Callable[[Token], None]] = []

    def add(self, value: Any) -> None:
        token = (self.next_rank(), value)
        for receive in self.on_arrival:
            receive(token)


class State:
    """`ready` holds the enabled immediates, and `unsettled` the timed ones that may need clocks."""

    def __init__(
        self, structure: Structure, params: Mapping[str, Any], seed: int, token_limit: int
    ) -> None:
        self.now = 0.0
        self.seed = seed
        self.token_limit = token_limit
        self.marking = Marking([place.name for place in structure.places], token_limit)
        self.shelves = {index: Shelf(structure.places[index].order) for index in structure.coloured}
        self.compile = Compiler(params, self.marking.counts, self._varying)
        self.transitions: list[Transition] = []
        self.ready: dict[Immediate, None] = {}
        self.unsettled: dict[Timed, None] = {}
        self.clocks: list[Clock] = []
        self.next_serial = count().__next__

    def _varying(self, op: str, transition: int) -> Closure:
        if op == "now":
            return lambda _: self.now
        return lambda _: self.transitions[transition].fired
