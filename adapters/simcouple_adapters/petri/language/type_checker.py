"""Name resolution and type checking for expressions."""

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
    """A checked expression and its type."""

    node: Node
    colour: Colour


@dataclass(frozen=True)
class TypeChecker:
    """Resolves the names in an expression, and checks its types.

    `names` holds the parameters and definitions, and `counted` the leaves that `#name` stands for.
    `variables` holds a transition's variables or, within a measure, the other measures. `average`
    implements `mean(...)`, which only a measure may use.
    """

    names: Mapping[str, Typed]
    counted: Mapping[str, Node]
    variables: Mapping[str, Typed] = field(default_factory=dict)
    average: Callable[[Node], Node] | None = None

    def parse_number(self, text: str, key: str, may_read: str) -> Node:
        """Parse the text of the net's `key`, and check it as `number` does."""
        with under_key(key):
            return self.number(parse_expression(text), may_read)

    def number(self, node: Node, may_read: str) -> Node:
        """Check a number or a condition. `may_read` lists the kinds of varying leaves allowed."""
        return _restricted(self._numeric(node).node, may_read)

    def token(self, node: Node, colour: Colour, may_read: str) -> Node:
        """Check an expression that must give a token of type `colour`."""
        return _restricted(self._value(node, colour), may_read)

    def resolve(self, node: Node) -> Typed:
        """Return the expression with its names resolved, and its type."""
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
        """Check an expression against the expected type, which a record literal needs to know."""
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
        """Return a record that equals `base` except for `changes`: paths of fields, with values."""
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
    """Return a checker that knows the parameters and definitions. Definitions are inlined."""
    names = {name: Typed(Node("parameter", value=name), c) for name, c in parameters.items()}
    checker = TypeChecker(names, counted)
    for name, parsed in parse_in_order(definitions, "definitions").items():
        with under_key(f"definitions.{name}"):
            if name in parameters:
                raise sc.InputError("is a parameter too. Rename one.")
            names[name] = checker.resolve(parsed)
    return checker


def parse_in_order(texts: Mapping[str, str], table: str) -> dict[str, Node]:
    """Parse a table's expressions, and order them so that each follows those that it uses."""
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
    """Return the type to which all the values can be converted."""
    colours = list(dict.fromkeys(value.colour for value in values))
    if len(colours) == 1:
        return colours[0]
    if all(colour.is_number for colour in colours):
        return REAL if REAL in colours else INT
    raise sc.InputError(f"type mismatch: {colours[0]} and {colours[1]} do not go together.")


def _restricted(node: Node, may_read: str) -> Node:
    """Return `node`, after checking that it reads only the kinds of leaves in `may_read`."""
    for kind in sorted({kind for kind, _ in node.reads}.difference(may_read.split())):
        raise sc.InputError(f"cannot depend on {_LEAF_NAMES.get(kind, 'a measure')} here.")
    return node
