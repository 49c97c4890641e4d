"""Constraints: limits on outputs, and conditions on parameters."""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from simcouple.problem.formula import Formula
from simcouple.problem.linear import LinearForm, Linearizer, combine
from simcouple.problem.parameters import finite_number
from simcouple.problem.space import Params, Space
from simcouple.problem.structured_parameters import Derived
from simcouple.util.errors import InputError, refuse_unknown, under_key

_DIRECTIONS = {ast.Lt: "rising", ast.LtE: "rising", ast.Gt: "falling", ast.GtE: "falling"}


@dataclass(frozen=True)
class Limit:
    """A constraint on an output: a lower bound, an upper bound or both. It takes a run to check."""

    name: str
    min: float | None = None
    max: float | None = None

    @classmethod
    def parse(cls, name: str, entry: object) -> "Limit":
        if not isinstance(entry, Mapping) or not entry.keys() - {"unit"}:
            raise InputError(
                "must be { min = ..., max = ... } for an output, or a condition on parameters "
                f'in quotes, such as "a + b <= 10"; not {entry!r}.'
            )
        refuse_unknown(entry, ("min", "max", "unit"))
        bounds = {}
        for key in (key for key in entry if key != "unit"):
            with under_key(key):
                bounds[key] = finite_number(entry[key])
        if len(bounds) == 2 and bounds["min"] > bounds["max"]:
            raise InputError("min is above max, so nothing can meet it. Swap them.")
        return cls(name, **bounds)

    @classmethod
    def from_comparison(cls, formula: Formula) -> "Limit":
        """Read a comparison such as "lift / drag >= 1.1" as a limit on a formula."""
        tree = formula.tree
        if isinstance(tree, ast.Compare) and len(tree.ops) <= 2:
            signs = {_DIRECTIONS.get(type(op)) for op in tree.ops}
            nodes = [tree.left, *tree.comparators][:: -1 if signs == {"falling"} else 1]
            sides = [Formula(ast.get_source_segment(formula.text, node) or "") for node in nodes]
            is_one_way = len(signs) == 1 and None not in signs
            match [side if side.names else _constant(side) for side in sides if is_one_way]:
                case [Formula() as low, Formula() as high]:
                    return cls(f"({high.text}) - ({low.text})", min=0.0)
                case [Formula() as middle, float() as high]:
                    return cls(middle.text, max=high)
                case [float() as low, Formula() as middle]:
                    return cls(middle.text, min=low)
                case [float() as low, Formula() as middle, float() as high]:
                    return cls.parse(middle.text, {"min": low, "max": high})
        raise InputError(
            'a condition on outputs must be one comparison, as in "lift / drag >= 1.1".'
        )

    def joined(self, other: "Limit") -> "Limit":
        """Return the limit that holds where both of two limits on one output do."""
        low, high = max(self.bounds[0], other.bounds[0]), min(self.bounds[1], other.bounds[1])
        if low > high:
            raise InputError(f"contradicts another limit on {self.name}. Loosen one of them.")
        return Limit(self.name, *(bound if math.isfinite(bound) else None for bound in (low, high)))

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
    """A constraint on the parameters alone. A design that breaks it is never simulated.

    Its linear parts are the `inequalities`, which must not be above 0, and the `equalities`.
    """

    name: str
    condition: Formula
    inequalities: tuple[LinearForm, ...] = ()
    equalities: tuple[LinearForm, ...] = ()
    is_linear: bool = False

    @classmethod
    def parse(cls, name: str, condition: Formula, space: Space, linear: Linearizer) -> "Rule":
        condition.require_parameters(space)
        typical, text = space.typical(), condition.text
        is_defined = None not in (
            typical.get(used, 0) for used in condition.names & {*space.derived}
        )
        if is_defined and not isinstance(cls(name, condition).holds(typical), bool):
            raise InputError(f'{text!r} is not a condition. Compare it: "{text} <= ...".')
        parts = linear.conditions(condition)
        inequalities = tuple(form for form, is_equality in parts if form and not is_equality)
        equalities = tuple(form for form, is_equality in parts if form and is_equality)
        return cls(name, condition, inequalities, equalities, all(form for form, _ in parts))

    def holds(self, params: Params) -> Any:
        if self.equalities and self.is_linear:  # Continuous values meet one only up to rounding.
            is_equal = all(form.is_zero(params) for form in self.equalities)
            values = ((form(params), form.strict) for form in self.inequalities)
            return is_equal and all(v < 0 if strict else v <= 0 for v, strict in values)
        try:
            return self.condition(params)
        except ArithmeticError:
            return False

    def describe(self) -> str:
        return self.condition.text


@dataclass(frozen=True, kw_only=True)
class DerivedRule(Rule):
    """The condition that a derived parameter is defined, and lies within its bounds."""

    parameter: Derived

    @classmethod
    def of(cls, name: str, parameter: Derived, linear: Linearizer) -> "DerivedRule":
        form = linear.derived.get(name)
        inequalities = bound_forms(form, parameter.low, parameter.high) if form else ()
        return cls(name, parameter.formula, inequalities, parameter=parameter)

    def holds(self, params: Params) -> bool:
        return self.parameter.accepts(params[self.name])

    def describe(self) -> str:
        low, high = self.parameter.low, self.parameter.high
        sides = [f"{side:g}" if side is not None else None for side in (low, high)]
        chain = [part for part in (sides[0], self.condition.text, sides[1]) if part]
        return " <= ".join(chain) if chain[1:] else f"{self.condition.text} is defined"


def bound_forms(form: LinearForm, low: float | None, high: float | None) -> tuple[LinearForm, ...]:
    """Return the forms that are not above 0 where `form` lies within these bounds."""
    sides = ((sign, bound) for sign, bound in ((-1, low), (1, high)) if bound is not None)
    return tuple(
        combine([(sign, form), (-sign, LinearForm({}, Fraction(bound)))]) for sign, bound in sides
    )


def parse_condition(text: str) -> Formula:
    """Return the formula of a constraint that is written as text."""
    if bound := re.fullmatch(r"\s*([<>])=?\s*([-+.\deE]+)\s*", text):
        side = "max" if bound[1] == "<" else "min"
        raise InputError(f"write a limit on an output as {{ {side} = {bound[2]} }}.")
    return Formula(text)


def _constant(side: Formula) -> float:
    try:
        return finite_number(side({}))
    except ArithmeticError:
        raise InputError(f"{side.text!r} is undefined.") from None
