"""A whole net, checked once and then played for any parameters."""

from collections.abc import Iterator, Mapping

import simcouple as sc
from simcouple.toolkit import under_key
from simcouple_adapters.petri.language.colours import colour_of, declare
from simcouple_adapters.petri.language.distributions import EXPONENTIAL
from simcouple_adapters.petri.language.measures import Measures
from simcouple_adapters.petri.language.places import CheckedPlace
from simcouple_adapters.petri.language.scope import global_scope
from simcouple_adapters.petri.language.transitions import CheckedTransition
from simcouple_adapters.petri.language.tree import ONE, Node
from simcouple_adapters.petri.net import Net


class Structure:
    """`examples` holds a value for each parameter, which gives it its type.

    `coloured` holds the places whose tokens must be told apart. The others are only counted.
    """

    def __init__(self, net: Net, examples: Mapping[str, object]) -> None:
        for name in net.places.keys() & net.transitions.keys():
            raise sc.InputError("names a transition too. Rename one.", f"places.{name}")
        counted = {name: Node("count", value=i) for i, name in enumerate(net.places)}
        counted |= {name: Node("fired", value=i) for i, name in enumerate(net.transitions)}
        parameters = {}
        for name, value in examples.items():
            with under_key(f"parameters.{name}"):
                parameters[name] = colour_of(value)
        colours = declare(net.types)
        scope = global_scope(parameters, net.definitions, counted)
        places = {}
        for index, (name, place) in enumerate(net.places.items()):
            with under_key(f"places.{name}"):
                places[name] = CheckedPlace(index, name, place, colours, scope)
        self.places = list(places.values())
        self.transitions: list[CheckedTransition] = []
        for name, transition in net.transitions.items():
            with under_key(f"transitions.{name}"):
                self.transitions.append(CheckedTransition(name, transition, places, scope))
        self.measures = Measures(net.measures, scope)
        self.coloured = self._places_that_matter()

    def fixed_counts(self) -> Iterator[tuple[str, Node]]:
        """The expressions that must be whole and depend on parameters alone, each with its key."""
        for place in self.places:
            yield from ((f"places.{place.name}.tokens", count) for count, _ in place.initial)
        for transition in self.transitions:
            counts = [arc.number for arc in transition.inputs.values()]
            counts += [arc.number for arc in transition.outputs]
            for count in (*counts, transition.servers or ONE):
                if not count.reads:
                    yield f"transitions.{transition.name}", count

    def _places_that_matter(self) -> set[int]:
        """Those whose tokens' values can affect a firing, there or wherever they go."""
        feeders: dict[int, set[int]] = {place.index: set() for place in self.places}
        consumers = dict.fromkeys(feeders, 0)
        found: set[int] = set()
        for transition in self.transitions:
            consumers |= {index: consumers[index] + 1 for index in transition.inputs}
            deciding = [*transition.local_guards, transition.weight]
            deciding += transition.delay.args if transition.delay else ()
            for output in transition.outputs:
                deciding.append(output.number)
                feeders[output.place.index].update(
                    output.token.read("token") if output.token else ()
                )
            found.update(index for node in deciding for index in node.read("token"))
        for transition in self.transitions:
            # If another transition takes a token that has a running clock, it matters which.
            delay = transition.delay
            if delay and transition.binds_early and delay.distribution is not EXPONENTIAL:
                inputs = transition.inputs.items()
                found.update(i for i, arc in inputs if arc.place.colour and consumers[i] > 1)
        waiting = list(found)
        while waiting:
            new = feeders[waiting.pop()] - found
            found |= new
            waiting += new
        return found
