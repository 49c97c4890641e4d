"""The state that all parts of a running net share."""

from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

from simcouple_adapters.petri.engine.compiler import Compiler
from simcouple_adapters.petri.engine.marking import Marking
from simcouple_adapters.petri.engine.token_pools import Token
from simcouple_adapters.petri.language.checked_net import CheckedNet

Clock = list[Any]
"""A scheduled firing: `[due time, serial number, transition, binding, mean]`.

The serial number breaks ties. The transition is None once the clock is cancelled. The mean is that
of a marking-dependent exponential delay. A plain list compares fastest in a heap.
"""


class ColouredPlace:
    """A place whose token values matter. It passes tokens on to the pools of its arcs."""

    def __init__(self, order: str) -> None:
        self.next_rank = count(0, -1 if order == "lifo" else 1).__next__
        self.on_arrival: list[Callable[[Token], None]] = []
        self.on_leaving: list[Callable[[Token], None]] = []

    def add(self, value: Any) -> None:
        token = (self.next_rank(), value)
        for receive in self.on_arrival:
            receive(token)


class NetState:
    """The time, the marking and the event queue of a run, with the compiler that reads them."""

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
