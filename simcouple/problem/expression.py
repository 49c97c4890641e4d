"""Arithmetic and comparisons on named values, checked against a whitelist and never executed."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from simcouple.errors import InputError, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 200

_Compiled = Callable[[Mapping[str, Any]], Any]


def _power(base: float, exponent: float) -> float:
    # Through floats first, so that 9**9**9 overflows at once.
    result = math.pow(base, exponent)
    exact = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return base**exponent if exact else result


def _round(value: float, digits: int | None = None) -> float:
    return round(value) if digits is None else round(float(value), digits)


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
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
_MATH = "sqrt exp log log10 sin cos tan asin acos atan atan2 hypot radians degrees floor ceil"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "round": _round,
    "int": int,
    **{name: getattr(math, name) for name in _MATH.split()},
}
_CONSTANTS = {"pi": math.pi, "true": True, "false": False}


class Expression:
    """A formula in Python's syntax. Call it with a mapping that holds all its `names`.

    A call raises `ArithmeticError` where the formula is undefined, and `InputError` where it
    computes with text.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression is longer than {MAX_LENGTH} characters.")
        self.text = " ".join(text.strip().splitlines())
        self.names: set[str] = set()
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError):
            raise InputError(
                f"cannot read {self.text!r}. Use + - * / **, < <= == != >= >, and, or, not."
            ) from None
        except (RecursionError, MemoryError):
            raise InputError(f"the expression nests deeper than {MAX_DEPTH} levels.") from None
        self._evaluate = self._compile(tree, 0)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        try:
            return self._evaluate(values)
        except ValueError as error:
            raise ArithmeticError(str(error)) from None
        except TypeError as error:
            raise InputError(f"cannot compute {self.text!r}: {error}.") from None

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Expression, (self.text,)

    def _compile(self, node: ast.expr, depth: int) -> _Compiled:
        if depth > MAX_DEPTH:
            raise InputError(f"the expression nests deeper than {MAX_DEPTH} levels.")

        def parts(*nodes: ast.expr) -> list[_Compiled]:
            return list(map(self._compile, nodes, [depth + 1] * len(nodes)))

        match node:
            case ast.Constant(value=bool() | int() | float() | str() as constant):
                return lambda values: constant
            case ast.Name(id=name):
                return self._look_up(name)
            case ast.UnaryOp(op=ast.Not()):
                return _apply(operator.not_, parts(node.operand))
            case ast.UnaryOp(op=op) if type(op) in _ARITHMETIC:
                return _compute(_ARITHMETIC[type(op)], parts(node.operand))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return _compute(_ARITHMETIC[type(op)], parts(node.left, node.right))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return _compute(_function(name), parts(*node.args))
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

    def _look_up(self, name: str) -> _Compiled:
        if name in _CONSTANTS:
            return lambda values: values.get(name, _CONSTANTS[name])
        self.names.add(name)
        return operator.itemgetter(name)


def _function(name: str) -> Callable[..., Any]:
    if name not in _FUNCTIONS:
        raise InputError(f"unknown function {name!r}. {suggest(name, _FUNCTIONS)}")
    return _FUNCTIONS[name]


def _apply(function: Callable[..., Any], arguments: list[_Compiled]) -> _Compiled:
    return lambda values: function(*[argument(values) for argument in arguments])


def _compute(function: Callable[..., Any], arguments: list[_Compiled]) -> _Compiled:
    def on_numbers(*operands: object) -> Any:
        for operand in operands:
            if not isinstance(operand, int | float):
                raise TypeError(f"{operand!r} is not a number")
        return function(*operands)

    return _apply(on_numbers, arguments)


def _compare(ops: list[ast.cmpop], operands: list[_Compiled]) -> _Compiled:
    tests = [_COMPARISONS[type(op)] for op in ops]
    return _apply(lambda *sides: all(map(operator.call, tests, sides, sides[1:])), operands)
