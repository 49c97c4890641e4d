"""A transition in checked form, with its arcs and its enabling conditions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import simcouple as sc
from simcouple.toolkit import suggest, under_key
from simcouple_adapters.petri.language.distributions import Delay
from simcouple_adapters.petri.language.elements import Transition
from simcouple_adapters.petri.language.parser import Arc, parse_arcs, parse_expression
from simcouple_adapters.petri.language.places import CheckedPlace
from simcouple_adapters.petri.language.syntax_tree import ONE, ZERO, Node, operation
from simcouple_adapters.petri.language.type_checker import TypeChecker, Typed


class InputArc(NamedTuple):
    """An input arc and its multiplicity. Its variable is the "token" leaf of the place's index."""

    place: CheckedPlace
    number: Node


class OutputArc(NamedTuple):
    """An output arc, with its multiplicity and the expression for its tokens.

    If `group` is an input place, the expression is evaluated for each token taken from there.
    """

    place: CheckedPlace
    number: Node
    token: Node | None
    group: int | None = None


class CheckedTransition:
    """A transition whose expressions are parsed and type-checked.

    It is enabled when all `conditions`, which read only the marking, and all `local_guards`, which
    read tokens, hold. `changes` has the numbers of tokens that it takes from and gives to each
    place. `servers` is None for infinite-server semantics.
    """

    def __init__(
        self,
        name: str,
        written: Transition,
        places: Mapping[str, CheckedPlace],
        checker: TypeChecker,
    ) -> None:
        self.name = name
        self.written = written
        self.conditions: list[Node] = []
        self.local_guards: list[Node] = []
        self.inputs: dict[int, InputArc] = {}
        self.outputs: list[OutputArc] = []
        self._places = places
        self._variables: dict[str, Typed] = {}
        self._checker = checker
        for place, text in written.inputs.items():
            with under_key(f"inputs.{place}"):
                self._add_input(self._place(place), text)
        self._checker = replace(checker, variables=self._variables)
        for place, texts in written.outputs.items():
            with under_key(f"outputs.{place}"):
                for arc in (arc for text in texts for arc in parse_arcs(text)):
                    self._add_output(self._place(place), arc)
        for place, text in written.inhibitors.items():
            with under_key(f"inhibitors.{place}"):
                limit = self._checker.number(parse_expression(text), "count")
                self.conditions.append(operation("<", self._place(place).count, limit))
        self._add_guard_and_timing()
        self.changes: dict[int, tuple[Node, list[Node]]]
        self.changes = {index: (arc.number, []) for index, arc in self.inputs.items()}
        for output in self.outputs:
            self.changes.setdefault(output.place.index, (ZERO, []))[1].append(output.number)
        self._add_capacities()
        self._check_groups()

    @property
    def reserves_tokens(self) -> bool:
        """Whether a clock is bound to its tokens when it starts, rather than when it fires."""
        return bool(self.delay and (self.delay.read("token") or self.servers != ONE))

    def _place(self, name: str) -> CheckedPlace:
        if name not in self._places:
            raise sc.InputError(f"there is no such place. {suggest(name, self._places)}")
        return self._places[name]

    def _add_input(self, place: CheckedPlace, text: str) -> None:
        (count, body), *others = parse_arcs(text)
        is_variable = body.op == "name" and (count or body.value not in self._checker.names)
        if others or (count and not is_variable):
            raise sc.InputError("must be a count, a variable, or both: 3'x.")
        if is_variable and place.colour is None:
            raise sc.InputError(
                f"{body.value!r} is no parameter, and {place.name} has no type to bind it to."
            )
        count = self._checker.number((count or ONE) if is_variable else body, "count")
        self.inputs[place.index] = InputArc(place, count)
        self.conditions.append(operation(">=", place.count, count))
        if is_variable and place.colour:
            token = Typed(Node("token", value=place.index), place.colour)
            first = self._variables.setdefault(body.value, token)
            if first.colour is not place.colour:
                raise sc.InputError(f"type mismatch: {body.value} is a {first.colour} elsewhere.")
            if first is not token:  # One variable on two arcs: the tokens must be equal.
                self.local_guards.append(operation("==", first.node, token.node))

    def _add_output(self, place: CheckedPlace, arc: Arc) -> None:
        written_count, body = arc
        if place.colour is None:
            if written_count or (body.op == "name" and body.value in self._variables):
                raise sc.InputError(f"type mismatch: {place.name} has no type, so write a count.")
            self.outputs.append(OutputArc(place, self._checker.number(body, "count token"), None))
            return
        if written_count is None and body.op == "constant" and type(body.value) is int:
            raise sc.InputError(
                f"{place.name} holds tokens of type {place.colour}, so say which: a variable, or "
                f"new(...). Several are {body.value}'new(...)."
            )
        token = self._checker.token(body, place.colour, "count token now")
        base = body.args[0] if body.op == "update" else body
        source = self._checker.resolve(base).node if base.op == "name" else ZERO
        taken = self.inputs[source.value].number if source.op == "token" else ONE
        count = self._checker.number(written_count, "count token") if written_count else taken
        self.outputs.append(OutputArc(place, count, token, source.value if taken != ONE else None))

    def _add_guard_and_timing(self) -> None:
        written, checker = self.written, self._checker
        guards = []
        if written.guard:
            guards.append(checker.parse_number(written.guard, "guard", "count token"))
        with under_key("delay"):
            self.delay = None if written.delay is None else Delay.parse(written.delay, checker)
        self.servers: Node | None = None
        if written.servers != "infinite":
            self.servers = checker.parse_number(written.servers, "servers", "count")
        self.weight = checker.parse_number(written.weight, "weight", "count token")
        if self.weight != ONE:
            guards.append(operation("!=", self.weight, ZERO))
        for part in (part for guard in guards for part in _conjuncts(guard)):
            (self.local_guards if part.read("token") else self.conditions).append(part)

    def _add_capacities(self) -> None:
        """Add the conditions that no output place exceeds its capacity after the firing."""
        for place in dict.fromkeys(output.place for output in self.outputs):
            if place.capacity is not None:
                taken, given = self.changes[place.index]
                after = operation("+", place.count, operation("negative", taken), *given)
                room = operation("<=", after, place.capacity)
                (self.local_guards if room.read("token") else self.conditions).append(room)

    def _check_groups(self) -> None:
        """Refuse the uses of an arc with several tokens that the engine does not support."""
        for index, (place, count) in self.inputs.items():
            joined = any(index in g.read("token") and len(g.reads) > 1 for g in self.local_guards)
            if count != ONE and joined:
                raise sc.InputError(
                    "takes several tokens, so a guard can test each of them only by itself.",
                    f"inputs.{place.name}",
                )
            if count.reads and place.colour and self.reserves_tokens:
                raise sc.InputError(
                    "a count that depends on the marking needs one server, and a delay that does "
                    "not depend on the tokens.",
                    f"inputs.{place.name}",
                )


def _conjuncts(node: Node) -> list[Node]:
    """Split `a && b && ...` into its parts."""
    return [part for arg in node.args for part in _conjuncts(arg)] if node.op == "&&" else [node]
