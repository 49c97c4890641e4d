"""A place in checked form."""

from collections.abc import Mapping

import simcouple as sc
from simcouple.toolkit import under_key
from simcouple_adapters.petri.language.colours import Colour, look_up
from simcouple_adapters.petri.language.elements import Place
from simcouple_adapters.petri.language.parser import Arc, parse_arcs
from simcouple_adapters.petri.language.syntax_tree import ONE, Node
from simcouple_adapters.petri.language.type_checker import TypeChecker


class CheckedPlace:
    """A place whose expressions are parsed and type-checked.

    `initial` is its initial marking, as pairs of a count and a token. The token is None in a place
    without a type.
    """

    def __init__(
        self,
        index: int,
        name: str,
        written: Place,
        colours: Mapping[str, Colour],
        checker: TypeChecker,
    ) -> None:
        self.index = index
        self.name = name
        self.order = written.order
        self.count = Node("count", value=index)
        with under_key("type"):
            self.colour = None if written.type is None else look_up(written.type, colours)
        limit = written.capacity
        self.capacity = None if limit is None else checker.parse_number(limit, "capacity", "")
        with under_key("tokens"):
            arcs = (arc for text in written.tokens for arc in parse_arcs(text))
            self.initial = [self._tokens(arc, checker) for arc in arcs]

    def _tokens(self, arc: Arc, checker: TypeChecker) -> tuple[Node, Node | None]:
        if self.colour:
            return checker.number(arc.number or ONE, ""), checker.token(arc.body, self.colour, "")
        if arc.number:
            raise sc.InputError("the place has no type, so write a count.")
        return checker.number(arc.body, ""), None
