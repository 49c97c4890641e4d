"""The compiler from syntax trees to Python closures, with constant folding."""

import math
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.language.operators import FUNCTIONS, OPERATORS
from simcouple_adapters.petri.language.syntax_tree import Node

Evaluator = Callable[[Any], Any]
"""A compiled expression. Its argument holds the values of the bound tokens, by place.

For the formula of a measure, it holds the totals of the rewards and the other measures.
"""


class Compiler:
    """Turns a checked expression into an `Evaluator`, for given parameter values.

    `counts` is the marking, which the engine changes in place. The engine also fills `readers` with
    evaluators for the leaves that read the time or a transition's number of firings.
    """

    def __init__(self, params: Mapping[str, Any], counts: list[int]) -> None:
        self._params = params
        self._counts = counts
        self.readers: dict[tuple[str, Any], Evaluator] = {}

    def value(self, node: Node) -> Any:
        """Return the value of an expression that depends only on parameters."""
        return self._build(node)(None)

    def __call__(self, node: Node) -> Evaluator:
        if node.reads:
            return self._build(node)
        value = self.value(node)
        return lambda _: value

    def _build(self, node: Node) -> Evaluator:
        op, key = node.op, node.value
        if not node.args and op != "record":
            return self._leaf(op, key)
        parts = [self(arg) for arg in node.args]
        if len(parts) == 2 and (shortcut := _shortcut(node, *parts)):
            return shortcut
        if op in OPERATORS or op == "call":
            return self._application(OPERATORS.get(op) or FUNCTIONS[key].compute, node, parts)
        if op == "field":
            if node.args[0].op == "token":
                place = node.args[0].value
                return lambda values: values[place][key]
            record = parts[0]
            return lambda values: record(values)[key]
        if op == "if":
            test, then, otherwise = parts
            return lambda values: then(values) if test(values) else otherwise(values)
        combiners: dict[str, Any] = {"+": _sum, "&&": all, "||": any, "record": tuple}
        combine = combiners[op]
        return lambda values: combine([part(values) for part in parts])

    def _leaf(self, op: str, key: Any) -> Evaluator:
        if op in ("constant", "parameter"):
            value = key if op == "constant" else self._params[key]
            # A Python int that is squared at each firing would fill the memory. A float overflows.
            value = float(value) if type(value) is int else value
            return lambda _: value
        if op == "count":
            counts = self._counts
            return lambda _: counts[key]
        return self.readers.get((op, key)) or itemgetter(key)

    def _application(
        self, function: Callable[..., Any], node: Node, parts: list[Evaluator]
    ) -> Evaluator:
        """Return an evaluator that calls `function`, specialized for its number of arguments."""
        if len(parts) == 1:
            only = parts[0]
            return lambda values: function(only(values))
        if len(parts) > 2:
            return lambda values: function(*[part(values) for part in parts])
        left, right = parts
        if node.args[1].reads:
            return lambda values: function(left(values), right(values))
        fixed = right(None)
        return lambda values: function(left(values), fixed)


def _shortcut(node: Node, left: Evaluator, right: Evaluator) -> Evaluator | None:
    """Return a faster evaluator for the most common binary operations, or None for the others."""
    if node.op == "+":
        return lambda values: 0.0 + left(values) + right(values)
    if node.op == "record":
        return lambda values: (left(values), right(values))
    if node.op == "*" and not node.args[0].reads:
        left, right = right, left
    elif node.op not in ("*", "/") or node.args[1].reads:
        return None
    fixed = float(right(None))
    if not (fixed and math.isfinite(fixed)):
        return None
    if node.op == "*":
        return lambda values: left(values) * fixed
    return lambda values: left(values) / fixed


def as_count(number: float, where: str) -> int:
    """Return a number of tokens or servers as an int. Fail the run if it is no valid count."""
    if not (number >= 0 and number % 1 == 0):
        raise sc.SimulationError(f"{where}: a count is {number:g}, but must be 0, 1, 2, ...")
    return int(number)


def _sum(terms: list[float]) -> float:
    return sum(terms, 0.0)
