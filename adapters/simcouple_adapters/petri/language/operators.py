"""The operators and functions of the expression language.

None of them raises an exception. An undefined result is NaN, which becomes an error only where it
is used. A part of a guard or measure can therefore be evaluated alone, even in a marking that the
rest of the expression excludes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple


def _divide(top: float, bottom: float) -> float:
    """Divide, with 0 / 0 = 0, so that `(#P > 0) * (#Q / #P)` is defined in every marking."""
    if bottom:
        return top / bottom
    return top * math.inf if top else 0.0


def _or_nan(function: Callable[..., float]) -> Callable[..., float]:
    """Wrap a function so that it returns NaN where it would raise an error."""

    def safe(*args: float) -> float:
        try:
            return float(function(*args))
        except (ValueError, ArithmeticError):
            return math.nan

    return safe


def _multiply(left: float, right: float) -> float:
    """Multiply, with 0 times anything equal to 0, even infinity or NaN."""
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
    """A built-in function.

    An `arity` of None means two or more arguments. `result` names the type of the result, or is
    None if that is the type of the arguments.
    """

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
