"""What the operators and functions compute.

They never raise: what is undefined is NaN, which only becomes an error where it is used. So a
part of a guard or measure can be evaluated on its own, in markings that the whole would exclude.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple


def _divide(top: float, bottom: float) -> float:
    """0 / 0 is 0, as in `(#P > 0) * (#Q / #P)`."""
    if bottom:
        return top / bottom
    return top * math.inf if top else 0.0


def _or_nan(function: Callable[..., float]) -> Callable[..., float]:
    def safe(*args: float) -> float:
        try:
            return float(function(*args))
        except (ValueError, ArithmeticError):
            return math.nan

    return safe


def _multiply(left: float, right: float) -> float:
    return float(left) * right if left and right else 0.0


OPERATORS: dict[str, Callable[..., Any]] = {
    "*": _multiply,
    "/": _divide,
    "%": _or_nan(math.fmod),
    "^": _or_nan(math.pow),
    "negative": operator.neg,
    "!": operator.not_,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Function(NamedTuple):
    """`result` is a type's name, or None for that of the arguments. `arity` None is 2 or more."""

    compute: Callable[..., Any]
    arity: int | None
    result: str | None


FUNCTIONS = {
    "min": Function(min, None, None),
    "max": Function(max, None, None),
    "abs": Function(abs, 1, None),
    "floor": Function(_or_nan(math.floor), 1, "int"),
    "ceil": Function(_or_nan(math.ceil), 1, "int"),
    "round": Function(_or_nan(lambda x: math.floor(x + 0.5)), 1, "int"),
    "pow": Function(OPERATORS["^"], 2, "real"),
    **{
        name: Function(_or_nan(getattr(math, name)), 1, "real")
        for name in ("sqrt", "exp", "log", "sin", "cos")
    },
}
