"""Giving names their meaning, and checking types."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import simcouple as sc
from simcouple.toolkit import suggest, under_key
from simcouple_adapters.petri.language.colours import BOOL, INT, REAL, Colour, colour_of
from simcouple_adapters.petri.language.operators import FUNCTIONS
from simcouple_adapters.petri.language.parser import COMPARISONS, parse_expression
from simcouple_adapters.petri.language.syntax_tree import Node, constant

_LEAF_NAMES = {
    "count": "the marking",
    "fired": "a transition's firings",
    "token": "a token",
    "now": "the time",
}


class Typed(NamedTuple):
    node: Node
    colour: Colour


@dataclass(frozen=True)
class TypeChecker:
    """What an expression can see. Places and transitions are known by their index."""

    names: Mapping[str, Typed]
    counted: Mapping[str, Node]
    variables: Mapping[str, Typed] = field(default_factory=dict)
    average: Callable[[Node], Node] | None = None

    def parse_number(self, text: str, key: str, may_read: str) -> Node:
        with under_key(key):
            return self.number(parse_expression(text), may_read)

    def number(self, node: Node, may_read: str) -> Node:
        """A number or condition. `may_read` lists the varying things that it may depend on."""
        return _restricted(self._numeric(node).node, may_read)

    def token(self, node: Node, colour: Colour, may_read: str) -> Node:
        return _restricted(self._value(node, colour), may_read)

    def resolve(self, node: Node) -> Typed:
        match node.op:
            case "constant":
                return Typed(node, colour_of(node.value))
            case "name" | "$":
                return self._name(node)
            case "#":
                if node.value not in self.counted:
                    hint = suggest(node.value, self.counted)
                    raise sc.InputError(f"there is no place or transition {node.value!r}. {hint}")
                return Typed(self.counted[node.value], INT)
            case "field":
                record = self.resolve(node.args[0])
                index, colour = record.colour.field(node.value)
                return Typed(Node("field", (record.node,), index), colour)
            case "call":
                return self._call(node)
            case "update":
                base = self.resolve(node.args[0])
                changes = list(zip(node.value, node.args[1:], strict=True))
                return Typed(self._record(base, changes), base.colour)
            case "record":
                raise sc.InputError("a record can only be a token, or a field of one.")
            case "if":
                branches = [self.resolve(arg) for arg in node.args[1:]]
                args = (self._numeric(node.args[0]).node, *(branch.node for branch in branches))
                return Typed(Node("if", args), _common(branches))
        return self._operator(node)

    def _name(self, node: Node) -> Typed:
        name = node.value
        if node.op == "name" and name in self.variables:
            return self.variables[name]
        if name in self.names:
            return self.names[name]
        if name == "NOW":
            return Typed(Node("now"), REAL)
        hint = suggest(name, [*self.variables, *self.names])
        if name in self.counted:
            hint = f"To count it, write #{name}."
        raise sc.InputError(f"the name {name!r} is undefined. {hint}")

    def _numeric(self, node: Node) -> Typed:
        typed = self.resolve(node)
        if not typed.colour.is_number:
            raise sc.InputError(f"type mismatch: a number is needed, not a {typed.colour}.")
        return typed

    def _operator(self, node: Node) -> Typed:
        if node.op in COMPARISONS:
            sides = [self.resolve(arg) for arg in node.args]
            if _common(sides).fields is not None and node.op not in ("==", "!="):
                raise sc.InputError("type mismatch: records have no order.")
            return Typed(Node(node.op, tuple(side.node for side in sides)), BOOL)
        operands = [self._numeric(arg) for arg in node.args]
        colour = REAL if node.op in ("/", "^") or _common(operands) is REAL else INT
        resolved = Node(node.op, tuple(operand.node for operand in operands))
        return Typed(resolved, BOOL if node.op in ("&&", "||", "!") else colour)

    def _call(self, node: Node) -> Typed:
        name = node.value
        if name == "mean" and self.average and len(node.args) == 1:
            return Typed(self.average(node.args[0]), REAL)
        if name not in FUNCTIONS:
            hint = {
                "mean": "An average, of one argument, belongs in a measure and not in another one.",
                "new": "It can only enclose a whole token.",
            }.get(name) or f"{suggest(name, FUNCTIONS)} A distribution can only be a whole delay."
            raise sc.InputError(f"{name}() is not a function here. {hint}")
        function = FUNCTIONS[name]
        if len(node.args) != (function.arity or max(2, len(node.args))):
            raise sc.InputError(f"{name}() takes {function.arity or 'two or more'} argument(s).")
        args = [self._numeric(arg) for arg in node.args]
        is_real = function.result == "real" or (not function.result and _common(args) is REAL)
        return Typed(Node("call", tuple(arg.node for arg in args), name), REAL if is_real else INT)

    def _value(self, node: Node, colour: Colour) -> Node:
        """An expression whose type is known from where it goes, so that it may be a record."""
        if node.op == "call" and node.value == "new" and len(node.args) <= 1:
            return self._value(node.args[0] if node.args else Node("record", (), ()), colour)
        if node.op == "record":
            changes = list(zip(node.value, node.args, strict=True))
            return self._record(Typed(constant(colour.default), colour), changes)
        if node.op == "if":
            branches = (self._value(arg, colour) for arg in node.args[1:])
            return Node("if", (self._numeric(node.args[0]).node, *branches))
        typed = self.resolve(node)
        if not colour.accepts(typed.colour):
            hint = " Use floor() or round()." if (colour, typed.colour) == (INT, REAL) else ""
            raise sc.InputError(f"type mismatch: {colour} is needed, not {typed.colour}.{hint}")
        return typed.node

    def _record(self, base: Typed, changes: list[tuple[tuple[str, ...], Node]]) -> Node:
        if not changes:
            return base.node
        paths: dict[str, list[tuple[tuple[str, ...], Node]]] = {}
        for path, value in changes:
            base.colour.field(path[0])
            paths.setdefault(path[0], []).append((path[1:], value))
        fields = []
        for index, (name, colour) in enumerate((base.colour.fields or {}).items()):
            inner = paths.get(name, [])
            if all(path for path, _ in inner):
                old = Typed(Node("field", (base.node,), index), colour)
                fields.append(self._record(old, inner))
            elif len(inner) == 1:
                fields.append(self._value(inner[0][1], colour))
            else:
                raise sc.InputError(f"the field {name!r} is set twice.")
        return Node("record", tuple(fields))


def global_checker(
    parameters: Mapping[str, Colour], definitions: Mapping[str, str], counted: Mapping[str, Node]
) -> TypeChecker:
    """Parameters, and definitions, which are written out wherever they are used."""
    names = {name: Typed(Node("parameter", value=name), c) for name, c in parameters.items()}
    checker = TypeChecker(names, counted)
    for name, parsed in parse_in_order(definitions, "definitions").items():
        with under_key(f"definitions.{name}"):
            if name in parameters:
                raise sc.InputError("is a parameter too. Rename one.")
            names[name] = checker.resolve(parsed)
    return checker


def parse_in_order(texts: Mapping[str, str], table: str) -> dict[str, Node]:
    """Parsed expressions, each after those of the table that it names."""
    parsed = {}
    for name, text in texts.items():
        with under_key(f"{table}.{name}"):
            parsed[name] = parse_expression(text)
    uses = {
        name: [part.value for part in node.walk() if part.op == "name" and part.value in parsed]
        for name, node in parsed.items()
    }
    try:
        return {name: parsed[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        cycle = error.args[1]
        raise sc.InputError(
            f"depends on itself ({' > '.join(cycle[:9])}). Break the cycle.", f"{table}.{cycle[0]}"
        ) from None


def _common(values: list[Typed]) -> Colour:
    colours = list(dict.fromkeys(value.colour for value in values))
    if len(colours) == 1:
        return colours[0]
    if all(colour.is_number for colour in colours):
        return REAL if REAL in colours else INT
    raise sc.InputError(f"type mismatch: {colours[0]} and {colours[1]} do not go together.")


def _restricted(node: Node, may_read: str) -> Node:
    for kind in sorted({kind for kind, _ in node.reads}.difference(may_read.split())):
        raise sc.InputError(f"cannot depend on {_LEAF_NAMES.get(kind, 'a measure')} here.")
    return node
