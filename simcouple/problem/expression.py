"""The expression language of study files. It is checked against a whitelist, never executed."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from simcouple.problem import exact_decimals
from simcouple.util.errors import InputError, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 200

Compiled = Callable[[Mapping[str, Any]], Any]


def _on_floats(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: exact_decimals.recognized(function(*operands))


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: exact_decimals.divide,
    ast.FloorDiv: exact_decimals.floor_divide,
    ast.Mod: operator.mod,
    ast.Pow: exact_decimals.power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
_MATH = "sqrt exp log log10 sin cos tan asin acos atan atan2 hypot radians degrees"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "round": exact_decimals.rounded,
    "floor": math.floor,
    "ceil": math.ceil,
    "int": int,
    **{name: _on_floats(getattr(math, name)) for name in _MATH.split()},
}
_FLOAT_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Div: operator.truediv,
    ast.Pow: exact_decimals.float_power,
}
_FLOAT_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "round": lambda value, digits=None: round(value if digits is None else float(value), digits),
    **{name: getattr(math, name) for name in _FUNCTIONS if hasattr(math, name)},
}
_CONSTANTS = {"pi": math.pi, "true": True, "false": False}


class Expression:
    """An arithmetic expression or a condition, in Python's syntax.

    Call it with a mapping that holds all its `names`. Decimal numbers are computed exactly, so that
    0.1 + 0.2 <= 0.3 holds. With `exact=False` it computes with floats, as Python does. With
    `dotted_names`, `motor.speed` and `gain[1,2]` are each one name.

    A call raises `ArithmeticError` where the expression is undefined, and `InputError` where it
    computes with text.
    """

    def __init__(self, text: str, dotted_names: bool = False, exact: bool = True) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression is longer than {MAX_LENGTH} characters.")
        self.text = " ".join(text.strip().splitlines())
        self.names: set[str] = set()
        self._dotted_names, self._is_exact = dotted_names, exact
        self._operators = _ARITHMETIC if exact else _ARITHMETIC | _FLOAT_ARITHMETIC
        self._functions = _FUNCTIONS if exact else _FUNCTIONS | _FLOAT_FUNCTIONS
        try:
            with warnings.catch_warnings(action="ignore"):
                self.tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError):
            raise InputError(
                f"cannot read {self.text!r}. Use + - * / **, < <= == != >= >, and, or, not."
            ) from None
        except (RecursionError, MemoryError):
            raise InputError(f"the expression nests deeper than {MAX_DEPTH} levels.") from None
        self._evaluate = self._compile(self.tree, 0)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._guarded(self._evaluate, values)

    def _guarded(self, evaluate: Compiled, values: Mapping[str, Any]) -> Any:
        try:
            return exact_decimals.inexact(evaluate(values))
        except ValueError as error:
            raise ArithmeticError(str(error)) from None
        except TypeError as error:
            raise InputError(f"cannot compute {self.text!r}: {error}.") from None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        options = (self._dotted_names, self._is_exact)  # The defaults stay out of a fingerprint.
        return Expression, (self.text, *(() if options == (False, True) else options))

    def _exact(self, value: Any) -> Any:
        return exact_decimals.exact(value) if self._is_exact else value

    def _deeper(self, depth: int) -> int:
        if depth >= MAX_DEPTH:
            raise InputError(f"the expression nests deeper than {MAX_DEPTH} levels.")
        return depth + 1

    def _compile(self, node: ast.expr, depth: int) -> Compiled:
        def parts(*nodes: ast.expr) -> list[Compiled]:
            return list(map(self._compile, nodes, [self._deeper(depth)] * len(nodes)))

        match node:
            case ast.Constant(value=bool() | int() | float() | str() as constant):
                number = self._exact(constant)
                return lambda values: number
            case ast.Name() | ast.Attribute() | ast.Subscript() if name := self.name_of(node):
                return self._look_up(name)
            case ast.UnaryOp(op=ast.Not()):
                return _apply(operator.not_, parts(node.operand))
            case ast.UnaryOp(op=op) if type(op) in _ARITHMETIC:
                return _compute(self._operators[type(op)], parts(node.operand))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return _compute(self._operators[type(op)], parts(node.left, node.right))
            case ast.Call(func=ast.Name(id=called), keywords=[]):
                return _compute(self._function(called), parts(*node.args))
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                return _compare(ops, parts(node.left, *node.comparators))
            case ast.BoolOp(op=op):
                combine, terms = all if isinstance(op, ast.And) else any, parts(*node.values)
                return lambda values: combine(term(values) for term in terms)
            case ast.IfExp():
                test, then, otherwise = parts(node.test, node.body, node.orelse)
                return lambda values: then(values) if test(values) else otherwise(values)
            case ast.List() | ast.Tuple():
                return _apply(lambda *items: items, parts(*node.elts))
        hint = " A power is written **." if "^" in self.text else ""
        piece = ast.get_source_segment(self.text, node)
        raise InputError(f"{piece!r} is not allowed in an expression.{hint}")

    def name_of(self, node: ast.expr) -> str | None:
        """Return the name that a node of `tree` is, or None if it is something else."""
        parts: list[str] = []
        while self._dotted_names and isinstance(node, ast.Attribute | ast.Subscript):
            if isinstance(node, ast.Attribute):
                parts.append(f".{node.attr}")
            else:
                indices = getattr(node.slice, "elts", [node.slice])
                if not all(isinstance(i, ast.Constant) and type(i.value) is int for i in indices):
                    return None
                parts.append(f"[{','.join(map(ast.unparse, indices))}]")
            node = node.value
        return "".join([node.id, *reversed(parts)]) if isinstance(node, ast.Name) else None

    def _look_up(self, name: str) -> Compiled:
        if name in _CONSTANTS:
            return lambda values: self._exact(values.get(name, _CONSTANTS[name]))
        self.names.add(name)
        return lambda values: self._exact(values[name])

    def _function(self, name: str) -> Callable[..., Any]:
        if name not in self._functions:
            raise InputError(f"unknown function {name!r}. {suggest(name, self._functions)}")
        return self._functions[name]


def _apply(function: Callable[..., Any], arguments: list[Compiled]) -> Compiled:
    return lambda values: function(*[argument(values) for argument in arguments])


def _compute(function: Callable[..., Any], arguments: list[Compiled]) -> Compiled:
    def on_numbers(*operands: object) -> Any:
        for operand in operands:
            if not isinstance(operand, (float, int, Fraction)):
                raise TypeError(f"{operand!r} is not a number")
        return exact_decimals.bounded(function(*operands))

    return _apply(on_numbers, arguments)


def _compare(ops: list[ast.cmpop], operands: list[Compiled]) -> Compiled:
    tests = [_COMPARISONS[type(op)] for op in ops]

    def compare(*sides: Any) -> bool:
        # Beside a float, a fraction is rounded too, or 1 / 3 would differ from its own float.
        if any(isinstance(side, float) for side in sides):
            sides = exact_decimals.inexact(sides)
        return all(map(operator.call, tests, sides, sides[1:]))

    return _apply(compare, operands)
