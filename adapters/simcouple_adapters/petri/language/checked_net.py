"""A whole net in checked form, which can be simulated with any parameter values."""

from collections import Counter
from collections.abc import Iterator, Mapping

import simcouple as sc
from simcouple.toolkit import under_key
from simcouple_adapters.petri.language.colours import colour_of, declare
from simcouple_adapters.petri.language.distributions import EXPONENTIAL
from simcouple_adapters.petri.language.elements import NetElements
from simcouple_adapters.petri.language.measures import Measures
from simcouple_adapters.petri.language.places import CheckedPlace
from simcouple_adapters.petri.language.syntax_tree import ONE, Node
from simcouple_adapters.petri.language.transitions import CheckedTransition
from simcouple_adapters.petri.language.type_checker import global_checker


class CheckedNet:
    """A net whose expressions are parsed and type-checked.

    `examples` holds a value for each parameter, which determines its type. `coloured` holds the
    places whose token values matter. In all other places the engine only counts tokens.
    """

    def __init__(self, net: NetElements, examples: Mapping[str, object]) -> None:
        for name in net.places.keys() & net.transitions.keys():
            raise sc.InputError("names a transition too. Rename one.", f"places.{name}")
        counted = {name: Node("count", value=i) for i, name in enumerate(net.places)}
        counted |= {name: Node("fired", value=name) for name in net.transitions}
        parameters = {}
        for name, value in examples.items():
            with under_key(f"parameters.{name}"):
                parameters[name] = colour_of(value)
        colours = declare(net.types)
        checker = global_checker(parameters, net.definitions, counted)
        places = {}
        for index, (name, place) in enumerate(net.places.items()):
            with under_key(f"places.{name}"):
                places[name] = CheckedPlace(index, name, place, colours, checker)
        self.places = list(places.values())
        self.transitions: list[CheckedTransition] = []
        for name, transition in net.transitions.items():
            with under_key(f"transitions.{name}"):
                self.transitions.append(CheckedTransition(name, transition, places, checker))
        self.measures = Measures(net.measures, checker)
        self.coloured = self._coloured_places()

    def fixed_counts(self) -> Iterator[tuple[str, Node]]:
        """Yield each count of tokens or servers that depends only on parameters, after its key."""
        for place in self.places:
            yield from ((f"places.{place.name}.tokens", count) for count, _ in place.initial)
        for transition in self.transitions:
            counts = [arc.number for arc in transition.inputs.values()]
            counts += [arc.number for arc in transition.outputs]
            for count in (*counts, transition.servers or ONE):
                if not count.reads:
                    yield f"transitions.{transition.name}", count

    def _coloured_places(self) -> set[int]:
        """Return the places whose token values can affect a firing, directly or downstream."""
        upstream: dict[int, set[int]] = {place.index: set() for place in self.places}
        consumers = Counter(index for transition in self.transitions for index in transition.inputs)
        found: set[int] = set()
        for transition in self.transitions:
            deciding = [*transition.local_guards, transition.weight]
            deciding += transition.delay.args if transition.delay else ()
            for output in transition.outputs:
                deciding.append(output.number)
                if output.token:
                    upstream[output.place.index].update(output.token.read("token"))
            found.update(index for node in deciding for index in node.read("token"))
            # If another transition can take a reserved token, it matters which token it takes.
            delay = transition.delay
            if delay and transition.reserves_tokens and delay.distribution is not EXPONENTIAL:
                inputs = transition.inputs.items()
                found.update(i for i, arc in inputs if arc.place.colour and consumers[i] > 1)
        waiting = list(found)
        while waiting:
            new = upstream[waiting.pop()] - found
            found |= new
            waiting += new
        return found
