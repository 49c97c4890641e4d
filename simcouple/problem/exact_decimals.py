"""Arithmetic on decimal numbers as it is done on paper, where 0.1 + 0.2 is 0.3.

A float with a short decimal form, such as a stepped value, becomes the fraction that it stands
for. Any other float has been rounded already, and is computed with as a float.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

_DIGITS = 15
"""Every decimal number of this many digits survives being stored as a float."""
_MOST_BITS = 1000
"""A longer fraction is rounded to a float, so that no formula takes long."""


def exact(value: Any) -> Any:
    """Return a short decimal float as a fraction, and anything else as it is."""
    return _as_fraction(float(value)) if isinstance(value, float) else value


def inexact(value: Any) -> Any:
    """Return a fraction as the nearest float, and anything else as it is."""
    if isinstance(value, tuple):
        return tuple(map(inexact, value))
    return float(value) if type(value) is Fraction else value


def bounded(value: Any) -> Any:
    """Return `value`, rounded to a float if it is a fraction that has grown long."""
    return float(value) if type(value) is Fraction and _bits(value) > _MOST_BITS else value


def recognized(result: Any) -> Any:
    """Return the short decimal that a result misses only by rounding: sqrt(0.0049) is 0.07."""
    if isinstance(result, float) and math.isclose(
        result, short := float(f"{result:.10g}"), rel_tol=1e-15
    ):
        return exact(short)
    return result


def divide(dividend: Any, divisor: Any) -> Any:
    return (Fraction(dividend) if isinstance(dividend, int) else dividend) / divisor


def floor_divide(dividend: Any, divisor: Any) -> Any:
    """Divide and round down. As in Python, the quotient is an integer only if both operands are."""
    quotient = dividend // divisor
    are_integers = isinstance(dividend, int) and isinstance(divisor, int)
    return Fraction(quotient) if isinstance(quotient, int) and not are_integers else quotient


def float_power(base: Any, exponent: Any) -> Any:
    """Return the power as a float, unless the operands and the result are all integers."""
    rough = math.pow(base, exponent)  # Through floats first, so that 9**9**9 overflows at once.
    is_whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return base**exponent if is_whole else rough


def power(base: Any, exponent: Any) -> Any:
    if isinstance(rough := float_power(base, exponent), int):
        return rough
    if isinstance(base, float) or isinstance(exponent, float) or exponent % 1:
        return recognized(rough)
    is_short = _bits(Fraction(base)) * abs(exponent) <= _MOST_BITS
    return Fraction(base) ** int(exponent) if is_short else rough


def rounded(value: Any, digits: int | None = None) -> Any:
    """Round to `digits` places. A half goes to the even neighbour, as in Python."""
    if digits is None:
        return round(value)
    if isinstance(value, float) or abs(digits) > _MOST_BITS:
        return exact(round(float(value), digits))
    return round(Fraction(value), digits)


@lru_cache(maxsize=4096)
def _as_fraction(value: float) -> Fraction | float:
    text = f"{value:.{_DIGITS}g}"
    return Fraction(text) if math.isfinite(value) and float(text) == value else value


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())
