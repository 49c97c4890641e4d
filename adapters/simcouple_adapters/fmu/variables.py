"""An FMU's variables: their types, bounds and start values, and the elements of arrays."""

import copy
import itertools
import math
import re
from typing import Any

import simcouple as sc

_KINDS: dict[str, type] = {"Real": float, "Float": float, "Boolean": bool, "String": str}
_LARGEST = {float: 1e38, int: 2**31 - 1}
"""Tools write their type's largest number where the modeller gave no bound."""
_HUGE, _OUT_OF_SCALE = {float: 1e15, int: 1e9}, {float: 1e9, int: 1e3}
"""Others write a huge number, such as 1e30. It is taken for a bound only if it is within this
factor of the variable's other values, as the mass of a star would be."""


class Variable:
    """A variable of an FMU: a scalar, or an array whose `start` is in row-major order.

    A bound may be None. `choices` are those of a boolean or an enumeration, `type_range` is the
    range of an integer type, and `sized_by` names the parameters that give an array's `shape`.
    `is_guess` says that the start value is only the first guess of an iteration.
    """

    def __init__(self, found: Any) -> None:
        """Read the variable that FMPy has `found` in a model description."""
        self.kind = kind = _KINDS.get(found.type.rstrip("2346"), int)
        try:
            self.start: Any = None if found.start is None else _start(found, kind)
            self.low, self.high = _bound(found, "min", kind), _bound(found, "max", kind)
            items = [int(item.value) for item in getattr(found.declaredType, "items", None) or ()]
        except (ValueError, OverflowError) as error:
            message = f"the FMU's variable {found.name!r} is malformed: {error}."
            raise sc.InputError(message) from None
        self.causality: str = found.causality
        self.is_settable = self.start is not None and found.variability != "constant"
        self.is_guess: bool = found.initial == "approx"
        self.choices = (False, True) if kind is bool else tuple(items)
        self.type_range = _type_range(found.type)
        self.shape: tuple[int, ...] = tuple(found.shape or ())
        self.sized_by = [d.variable.name for d in found.dimensions if d.start is None]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def element(self, position: int) -> "Variable":
        """Return the scalar at this position of an array."""
        element = copy.copy(self)
        element.start = self.start[position % len(self.start)] if self.start else None
        element.shape = ()
        return element

    def parameter(self) -> object | None:
        """Return the variable as a study's parameter, or None if the FMU does not bound it."""
        if self.choices[1:]:
            start = self.start if self.start in self.choices else None
            return sc.Choice(self.choices, default=start)
        if self.low is None or self.high is None or self.low >= self.high:
            return None
        if self._is_sentinel(self.low, self.high) or self._is_sentinel(self.high, self.low):
            return None
        start = self.start if self.low <= self.start <= self.high else None
        return (sc.Real if self.kind is float else sc.Integer)(self.low, self.high, default=start)

    def refusal(self, value: Any) -> str | None:
        """Return why the variable cannot take this value, if it cannot.

        FMPy would round the value or wrap it around, and few FMUs check their own bounds.
        """
        if self.kind is float and type(value) is int:
            value = float(value)
        if type(value) is not self.kind:
            needs = {float: "numbers", bool: "true or false", str: "text"}
            whole = 'whole numbers: a range needs type = "int"'
            return f"the FMU takes {needs.get(self.kind, whole)}, not {value!r}."
        if self.choices and value not in self.choices:
            return f"the FMU takes one of {list(self.choices)}, not {value!r}."
        limits: list[Any] = [(self.low, self.high), self.type_range or (None, None)]
        for low, high in limits:
            if low is not None and value < low:
                return f"the FMU takes nothing below {low!r}. Raise {value!r}."
            if high is not None and value > high:
                return f"the FMU takes nothing above {high!r}. Lower {value!r}."
        return None

    def _is_sentinel(self, bound: float, other: float) -> bool:
        """Return whether a bound is only a tool's stand-in for no bound."""
        if self.type_range and bound in self.type_range:
            return abs(bound) > 255 or other in self.type_range
        scale = max(abs(self.start) * (self.start != bound), abs(other) * (other * bound > 0))
        return bool(abs(bound) >= max(_HUGE[self.kind], _OUT_OF_SCALE[self.kind] * scale))


def element_names(array: str, shape: tuple[int, ...]) -> list[str]:
    """Return names such as `A[1,2]` in row-major order. They count from 1, as in Modelica."""
    indices = itertools.product(*(range(1, length + 1) for length in shape))
    return [f"{array}[{','.join(map(str, index))}]" for index in indices]


def _bound(found: Any, key: str, kind: type) -> Any:
    """Return the variable's own "min" or "max", or else its type's, or None if it has neither."""
    own = getattr(found, key)
    text: Any = getattr(found.declaredType, key, None) if own is None else own
    is_finite = kind in _LARGEST and text is not None and abs(float(text)) < _LARGEST[kind]
    return _value(text, kind) if is_finite else None


def _start(found: Any, kind: type) -> Any:
    """Return the start value. An array's is None unless it has one value, or one per element."""
    if not found.shape:
        return _value(found.start, kind)
    try:
        values = tuple(_value(word, kind) for word in found.start.split())
    except ValueError:
        return None
    return values if values and len(values) in (1, math.prod(found.shape)) else None


def _value(text: str, kind: type) -> Any:
    if kind is bool:
        return text.strip() in ("true", "1")
    return int(float(text)) if kind is int and re.search(r"[.eE]", text) else kind(text)


def _type_range(type_name: str) -> tuple[int, int] | None:
    sized = re.fullmatch(r"(U?)Int(\d+)", type_name.replace("Integer", "Int32"))
    if not sized:
        return None
    count = 2 ** int(sized[2])
    return (0, count - 1) if sized[1] else (-count // 2, count // 2 - 1)
