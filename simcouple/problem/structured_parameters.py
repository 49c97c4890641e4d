"""Parameters that are made of others: vectors and derived parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simcouple.problem.formula import Formula
from simcouple.problem.parameters import Parameter, Value
from simcouple.util.errors import InputError


@dataclass(frozen=True)
class Vector(Parameter):
    """A list of parameters that the simulator receives as one argument.

    An optimizer never meets one: its space has the `elements`, as `name[0]`, `name[1]` and so on.
    """

    elements: tuple[Parameter, ...]

    @property
    def count(self) -> int | None:
        return math.prod(element.count or 0 for element in self.elements) or None

    def level(self, index: int) -> Any:
        values = []
        for element in reversed(self.elements):
            index, own = divmod(index, element.count or 1)
            values.append(element.level(own))
        return values[::-1]

    def from_unit(self, position: float) -> Any:
        return [element.from_unit(position) for element in self.elements]

    def to_unit(self, value: Any) -> float:
        return self.elements[0].to_unit(value[0])

    def coerce(self, value: Any) -> Any:
        return [p.coerce(v) for p, v in zip(self.elements, self.split(value), strict=True)]

    def split(self, value: Any) -> list[Any]:
        """Return a value for the whole vector as a list, after checking its length."""
        values = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(values, list | tuple) or len(values) != len(self.elements):
            raise InputError(f"must be a list of {len(self.elements)} values, not {value!r}.")
        return list(values)

    @property
    def typical(self) -> Any:
        return [element.typical for element in self.elements]

    def describe(self) -> list[Any]:
        return [element.describe() for element in self.elements]


@dataclass(frozen=True)
class Derived(Parameter):
    """A parameter that a formula computes from others. Its bounds act as conditions on those."""

    formula: Formula
    low: float | None = None
    high: float | None = None
    unit: str = ""

    def compute(self, params: Mapping[str, Any]) -> Value:
        """Return its value in a design, or None where the formula is undefined."""
        try:
            value = self.formula(params)
        except ArithmeticError:
            return None
        except InputError:
            if any(params.get(name, 0) is None for name in self.formula.names):
                return None
            raise
        if isinstance(value, tuple):
            raise InputError(f"{self.formula.text!r} gives a list. It must give one value.")
        if isinstance(value, float):
            return value + 0.0 if math.isfinite(value) else None
        return value  # type: ignore[no-any-return]

    def accepts(self, value: Any) -> bool:
        """Return whether a computed value is defined and within the bounds."""
        if value is None or isinstance(value, str):
            return value is not None and self.low is None and self.high is None
        return (self.low is None or value >= self.low) and (self.high is None or value <= self.high)

    @property
    def count(self) -> int:
        """1, because it adds no designs to a space."""
        return 1

    def level(self, index: int) -> None:
        """Return None, since only a whole design gives it a value."""

    def from_unit(self, position: float) -> None:
        """Return None, since only a whole design gives it a value."""

    def to_unit(self, value: Value) -> float:
        return 0.5

    def coerce(self, value: Any) -> Value:
        return value  # type: ignore[no-any-return]

    def describe(self) -> dict[str, Any]:
        table = {"formula": self.formula.text, "low": self.low, "high": self.high}
        return {key: value for key, value in table.items() if value is not None}
