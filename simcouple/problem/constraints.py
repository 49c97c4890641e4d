"""Constraints: limits on outputs, and conditions on parameters."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simcouple.problem.expression import Expression
from simcouple.problem.parameters import finite_number
from simcouple.problem.space import Params, Space
from simcouple.util.errors import InputError, refuse_unknown, suggest, under_key


@dataclass(frozen=True)
class Limit:
    """A constraint on an output: a lower bound, an upper bound or both. It takes a run to check."""

    name: str
    min: float | None = None
    max: float | None = None

    @classmethod
    def parse(cls, name: str, entry: object) -> "Limit":
        if not isinstance(entry, Mapping) or not entry:
            raise InputError(
                "must be { min = ..., max = ... } for an output, or a condition on parameters "
                f'in quotes, such as "a + b <= 10"; not {entry!r}.'
            )
        refuse_unknown(entry, ("min", "max"))
        bounds = {}
        for key, bound in entry.items():
            with under_key(key):
                bounds[key] = finite_number(bound)
        if len(bounds) == 2 and bounds["min"] > bounds["max"]:
            raise InputError("min is above max, so nothing can meet it. Swap them.")
        return cls(name, **bounds)

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and the upper bound. A missing one is infinite."""
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    def violation(self, value: float) -> float:
        """Return by how much `value` breaks the limit, or 0 if it does not.

        The amount is relative to the bound, so that the violations of several limits can be added.
        """
        if self.max is not None and value > self.max:
            return (value - self.max) / (abs(self.max) or 1.0)
        if self.min is not None and value < self.min:
            return (self.min - value) / (abs(self.min) or 1.0)
        return 0.0

    def describe(self) -> dict[str, float]:
        bounds = {"min": self.min, "max": self.max}
        return {key: bound for key, bound in bounds.items() if bound is not None}


@dataclass(frozen=True)
class Rule:
    """A constraint on the parameters alone. A design that breaks it is never simulated."""

    name: str
    condition: Expression

    @classmethod
    def parse(cls, name: str, text: str, space: Space) -> "Rule":
        if bound := re.fullmatch(r"\s*([<>])=?\s*([-+.\deE]+)\s*", text):
            side = "max" if bound[1] == "<" else "min"
            raise InputError(f"write a limit on an output as {{ {side} = {bound[2]} }}.")
        condition = Expression(text, dotted_names=True)
        for unknown in sorted(condition.names - set(space)):
            raise InputError(
                f"{unknown!r} is not a parameter. {suggest(unknown, space)} "
                f"To limit an output, write {unknown} = {{ max = ... }}."
            )
        rule = cls(name, condition)
        if not isinstance(rule.holds(space.typical()), bool):
            raise InputError(f'{text!r} is not a condition. Compare it: "{text} <= ...".')
        return rule

    def holds(self, params: Params) -> Any:
        try:
            return self.condition(params)
        except ArithmeticError:
            return False

    def describe(self) -> str:
        return self.condition.text
