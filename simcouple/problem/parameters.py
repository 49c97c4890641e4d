"""The kinds of parameter, each with a map to and from the unit interval."""

import math
import numbers
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

from simcouple.util.errors import InputError, suggest, under_key

Value = float | int | str | bool | None


class Parameter(ABC):
    """A design variable: one input of the simulator, and the values that it may take.

    `unit` is a label for display. A parameter with the condition `when` is inactive where that is
    false, and then has its typical value.
    """

    unit: str = ""
    when: str | None = None

    @property
    @abstractmethod
    def count(self) -> int | None:
        """The number of values, or None for a continuous parameter."""

    @abstractmethod
    def level(self, index: int) -> Value:
        """Return value number `index` of a parameter that has a `count`."""

    @abstractmethod
    def from_unit(self, position: float) -> Value:
        """Return the value at `position` in [0, 1]."""

    @abstractmethod
    def to_unit(self, value: Any) -> float:
        """Return a position in [0, 1] that `from_unit` maps to `value`."""

    @abstractmethod
    def coerce(self, value: object) -> Value:
        """Return `value` exactly as a simulator receives it, or raise an `InputError`."""

    @abstractmethod
    def describe(self) -> Any:
        """Return the parameter as a study file spells it."""

    @property
    def typical(self) -> Value:
        """The default value, or else a value from the middle of the range."""
        return self.from_unit(0.5)

    @property
    def extremes(self) -> tuple[Value, ...]:
        """The values that a simulator must check to accept all: the ends, or the choices."""
        return self.from_unit(0.0), self.from_unit(1.0)

    def _check_labels(self) -> None:
        """Check `unit` and `when`. At their defaults they stay out of a simulator's fingerprint."""
        if not unit_label(self.unit):
            vars(self).pop("unit", None)
        if self.when is None:
            vars(self).pop("when", None)
        elif not isinstance(self.when, str):
            raise InputError(f"must be text such as \"kind == 'fin'\", not {self.when!r}.", "when")

    def _condition(self) -> dict[str, Any]:
        """Return the keys that describe `when`. The default counts, as inactive designs have it."""
        return {} if self.when is None else {"when": self.when, "default": self.typical}


@dataclass(frozen=True)
class _Range(Parameter):
    """A numeric parameter between two bounds. It is the base of `Real` and `Integer`."""

    low: float
    high: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    default: float | None = None
    unit: str = field(default="", repr=False)
    when: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._check_labels()
        for key in ("low", "high") if self.step is None else ("low", "high", "step"):
            with under_key(key):
                object.__setattr__(self, key, self._number(getattr(self, key)))
        if self.low > self.high:
            raise InputError(f"low ({self.low}) is above high ({self.high}). Swap them.")
        if not math.isfinite(self.high - self.low):
            raise InputError("the range is too wide to compute with. Narrow it.")
        if self.step is not None and self.step <= 0:
            raise InputError(f"must be above 0, not {self.step}.", key="step")
        if self.step is not None and self.low < self.high and self.count == 1:
            raise InputError(f"{self.step} is wider than the range. Make it smaller.", key="step")
        if isinstance(self.step, float) and self.step < 1e-14 * max(-self.low, self.high):
            raise InputError(f"{self.step} is finer than numbers are. Remove it.", key="step")
        if not isinstance(self.log, bool):
            raise InputError(f"must be true or false, not {self.log!r}.", key="log")
        if self.log and self.low <= 0:
            raise InputError(f"must be above 0 on a log scale, not {self.low}.", key="low")
        if self.default is not None:
            with under_key("default"):
                object.__setattr__(self, "default", self.coerce(self.default))

    @staticmethod
    @abstractmethod
    def _number(value: object) -> float: ...

    @abstractmethod
    def level(self, index: int) -> float: ...

    @cached_property
    def count(self) -> int | None:
        if self.step is None:
            return 1 if self.low == self.high else None
        low, high, step = (Fraction(repr(x)) for x in (self.low, self.high, self.step))
        return (high - low) // step + 1

    @cached_property
    def span(self) -> tuple[float, float]:
        """The values at the positions 0 and 1, or their logarithms on a log scale.

        With steps they lie half a step beyond the outer values, so that all values are equally
        likely.
        """
        low, high = self.low, self.high
        if self.step and self.count:
            low, high = low - self.step / 2, self.level(self.count - 1) + self.step / 2
        return (math.log(max(low, self.low / 2)), math.log(high)) if self.log else (low, high)

    def nearest(self, value: float) -> float:
        """Return the allowed value that is closest to `value`."""
        if self.step and self.count:
            return self.level(min(max(round((value - self.low) / self.step), 0), self.count - 1))
        return self.low if value < self.low else self.high if value > self.high else float(value)

    def from_unit(self, position: float) -> float:
        start, end = self.span
        value = start + position * (end - start)
        return self.nearest(math.exp(value) if self.log else value)

    def to_unit(self, value: float) -> float:
        start, end = self.span
        scaled = math.log(value) if self.log else value
        return (scaled - start) / (end - start) if end > start else 0.5

    def coerce(self, value: object) -> float:
        if self.step is None and type(value) is float and self.low <= value <= self.high:
            return value + 0.0  # The usual case, met for every parameter of every proposal.
        number = self._number(value)
        nearest = self.nearest(number)
        # Forgive rounding, so that 0.1 + 0.2 is the step 0.3.
        if abs(number - nearest) <= (1e-9 * self.step if self.step else 1e-15 * abs(nearest)):
            return nearest
        if self.low <= number <= self.high:
            raise InputError(f"{number} is not on a step of {self.step}. The nearest is {nearest}.")
        raise InputError(f"{number} is outside the range {self.low} to {self.high}.")

    @property
    def typical(self) -> float:
        return self.from_unit(0.5) if self.default is None else self.default

    def describe(self) -> dict[str, Any]:
        table = {"low": self.low, "high": self.high, "step": self.step, "log": self.log or None}
        return {key: value for key, value in table.items() if value is not None} | self._condition()


@dataclass(frozen=True)
class Real(_Range):
    """A real parameter from `low` to `high`, optionally in steps or on a log scale."""

    @staticmethod
    def _number(value: object) -> float:
        return finite_number(value)

    def level(self, index: int) -> float:
        return float(Decimal(repr(self.low)) + index * Decimal(repr(self.step or 0)))


@dataclass(frozen=True)
class Integer(_Range):
    """An integer parameter from `low` to `high`, both included."""

    _: KW_ONLY
    step: int = 1

    @staticmethod
    def _number(value: object) -> int:
        if not finite_number(value).is_integer():
            raise InputError(f"must be a whole number, not {value!r}.")
        return int(value)  # type: ignore[call-overload, no-any-return]

    def level(self, index: int) -> int:
        return int(self.low) + index * self.step

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "type": "int"}


@dataclass(frozen=True, init=False)
class Choice(Parameter):
    """A categorical parameter: one of several values that have no order."""

    choices: tuple[Value, ...]
    default: Value
    _KEY = "choices"

    def __init__(
        self,
        choices: Iterable[Value],
        *,
        default: Value = None,
        unit: str = "",
        when: str | None = None,
    ) -> None:
        key = self._KEY
        if isinstance(choices, str | Mapping | Set) or not isinstance(choices, Iterable):
            raise InputError(f'must be a list such as ["a", "b"], not {choices!r}.', key=key)
        with under_key(key):
            vars(self).update(choices=tuple(map(_plain, choices)), unit=unit, when=when)
        self._check_labels()
        if not self.choices:
            raise InputError("is empty. List at least one value.", key=key)
        for index, choice in enumerate(self.choices):
            if self._indices[choice] != index:
                raise InputError(f"{choice!r} is listed twice. Remove one.", key=key)
        with under_key("default"):
            object.__setattr__(self, "default", None if default is None else self.coerce(default))

    @cached_property
    def _indices(self) -> dict[Value, int]:
        return {choice: index for index, choice in enumerate(self.choices)}

    @property
    def count(self) -> int:
        return len(self.choices)

    def level(self, index: int) -> Value:
        return self.choices[index]

    def from_unit(self, position: float) -> Value:
        return self.choices[min(max(int(position * self.count), 0), self.count - 1)]

    def to_unit(self, value: Value) -> float:
        return (self._indices[value] + 0.5) / self.count

    def coerce(self, value: object) -> Value:
        index = self._indices.get(_plain(value))
        if index is None:
            raise InputError(f"{value!r} is not a choice. {suggest(value, map(str, self.choices))}")
        return self.choices[index]

    @property
    def typical(self) -> Value:
        return self.choices[0] if self.default is None else self.default

    @property
    def extremes(self) -> tuple[Value, ...]:
        return self.choices

    def describe(self) -> dict[str, Any]:
        return {self._KEY: list(self.choices), **self._condition()}


class Ordered(Choice):
    """An ordinal parameter: one of several values whose order matters, such as catalogue sizes.

    The order is that of the list, and numbers must be listed rising or falling. It is a `Choice`,
    so an optimizer that knows nothing of the order still works.
    """

    _KEY = "values"

    def __init__(
        self,
        values: Iterable[Value],
        *,
        default: Value = None,
        unit: str = "",
        when: str | None = None,
    ) -> None:
        super().__init__(values, default=default, unit=unit, when=when)
        numbers = [value for value in self.choices if isinstance(value, int | float)]
        if len(numbers) == self.count and sorted(numbers) not in (numbers, numbers[::-1]):
            raise InputError("are not in order. Sort them, or call them choices.", key="values")

    @property
    def typical(self) -> Value:
        return self.from_unit(0.5) if self.default is None else self.default


@dataclass(frozen=True)
class Fixed(Parameter):
    """A constant that the simulator receives and the optimizer leaves alone."""

    value: Value
    _: KW_ONLY
    unit: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        self._check_labels()
        object.__setattr__(self, "value", _plain(self.value))

    @property
    def count(self) -> int:
        return 1

    def level(self, index: int) -> Value:
        return self.value

    def from_unit(self, position: float) -> Value:
        return self.value

    def to_unit(self, value: Value) -> float:
        return 0.5

    def coerce(self, value: object) -> Value:
        if _plain(value) != self.value:
            raise InputError(f"is fixed at {self.value!r}, so it cannot be {value!r}.")
        return self.value

    def describe(self) -> Value:
        return self.value


def unit_label(unit: object) -> str:
    """Return a `unit` after checking that it is a short line of text."""
    if not (isinstance(unit, str) and unit.isprintable() and len(unit) <= 100):
        raise InputError(f'must be a short text such as "mm", not {unit!r}.', key="unit")
    return unit


def finite_number(value: object) -> float:
    """Return `value` as a float. Text, booleans, NaN and infinity raise an `InputError`."""
    if not isinstance(value, float | int | numbers.Real) or isinstance(value, bool):
        raise InputError(f"must be a number, not {value!r}.")
    if not abs(value if isinstance(value, int) else float(value)) <= sys.float_info.max:
        raise InputError(f"must be a finite number, not {value!r}.")
    return float(value) + 0.0  # Adding zero turns -0.0 into 0.0, which has the same cache key.


def _plain(value: object) -> Value:
    if hasattr(value, "tolist"):  # NumPy's scalars
        value = value.tolist()
    if isinstance(value, float):
        return finite_number(value)
    if value is None or type(value) in (bool, int, str):
        return value  # type: ignore[return-value]
    raise InputError(
        f"{value!r} is not a number, text, true or false. Give it a name here, and look the name "
        "up in the model."
    )
