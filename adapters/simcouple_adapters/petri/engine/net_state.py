"""What all parts of a running net share."""

from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

from simcouple_adapters.petri.engine.compiler import Compiler
from simcouple_adapters.petri.engine.marking import Marking
from simcouple_adapters.petri.engine.token_pools import Token
from simcouple_adapters.petri.language.checked_net import CheckedNet

Clock = list[Any]
"""Its due time, a serial number for ties, the transition or None once stopped, a binding, and
the mean that it was drawn for if that follows the marking. A list, so that the heap is quick."""


class ColouredPlace:
    """A coloured place. Its tokens live in the offers of the arcs that lead out of it."""

    def __init__(self, order: str) -> None:
        self.next_rank = count(0, -1 if order == "lifo" else 1).__next__
        self.on_arrival: list[Callable[[Token], None]] = []
        self.on_leaving: list[Callable[[Token], None]] = []

    def add(self, value: Any) -> None:
        token = (self.next_rank(), value)
        for receive in self.on_arrival:
            receive(token)


class NetState:
    """`ready` holds the enabled immediates, and `unsettled` the timed ones that may need clocks."""

    def __init__(
        self, net: CheckedNet, params: Mapping[str, Any], seed: int, token_limit: int
    ) -> None:
        self.now = 0.0
        self.seed = seed
        self.marking = Marking([place.name for place in net.places], token_limit)
        self.coloured = {index: ColouredPlace(net.places[index].order) for index in net.coloured}
        self.compile = Compiler(params, self.marking.counts)
        self.compile.readers["now", None] = lambda _: self.now
        self.event_queue: list[Clock] = []
        self.next_serial = count().__next__
