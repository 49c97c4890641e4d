"""Linear conditions: recognizing them in a formula, and solving equalities for a parameter."""

import ast
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from simcouple.problem import exact_decimals
from simcouple.problem.formula import Formula, element_names
from simcouple.problem.parameters import Fixed, Integer, Parameter, Real
from simcouple.problem.structured_parameters import Derived

TOLERANCE = 1e-11
"""An equality of real numbers holds within this share of its largest term."""


@dataclass(frozen=True)
class LinearForm:
    """A `constant` plus a weighted sum of parameters. As a condition, it may be `strict`."""

    weights: dict[str, Fraction]
    constant: Fraction = Fraction(0)
    strict: bool = False

    def __call__(self, params: Mapping[str, Any]) -> float:
        """Return its value, computed exactly and rounded once."""
        return float(sum(self._terms(params), self.constant))

    def is_zero(self, params: Mapping[str, Any]) -> bool:
        """Return whether its value is 0, but for the rounding of continuous parameters."""
        terms = [self.constant, *self._terms(params)]
        is_rounded = any(isinstance(exact_decimals.exact(params[n]), float) for n in self.weights)
        tolerance = TOLERANCE if is_rounded else 1e-15  # A rounded value may be short by chance.
        residual: Fraction = sum(terms, Fraction(0))
        return math.fabs(residual) <= tolerance * max(map(math.fabs, terms))

    def times(self, factor: Fraction | int) -> "LinearForm":
        return combine([(factor, self)])

    def substituted(self, solutions: Mapping[str, "LinearForm"]) -> "LinearForm":
        """Return the form with these parameters replaced by what they equal."""
        parts = ((w, solutions.get(name) or _variable(name)) for name, w in self.weights.items())
        return combine([(1, LinearForm({}, self.constant)), *parts])

    def _terms(self, params: Mapping[str, Any]) -> list[Fraction]:
        return [w * Fraction(exact_decimals.exact(params[n])) for n, w in self.weights.items()]


def combine(terms: Iterable[tuple[Fraction | int, LinearForm]]) -> LinearForm:
    """Return the sum of linear forms, each times its factor."""
    weights: dict[str, Fraction] = {}
    constant = Fraction(0)
    for factor, form in terms:
        constant += factor * form.constant
        for name, weight in form.weights.items():
            weights[name] = weights.get(name, 0) + factor * weight
    return LinearForm({name: weight for name, weight in weights.items() if weight}, constant)


class _NotLinear(Exception):
    """The expression is no linear function of numeric parameters."""


class Linearizer:
    """Reads formulas as linear forms of a space's numeric parameters, where they are such."""

    def __init__(self, parameters: Mapping[str, Parameter], derived: Iterable[str]) -> None:
        """`derived` lists the derived parameters, each after those that it uses."""
        self._parameters = parameters
        self.derived: dict[str, LinearForm] = {}
        for name in derived:
            parameter = parameters[name]
            assert isinstance(parameter, Derived)
            if form := self._attempt(parameter.formula, parameter.formula.tree):
                self.derived[name] = form

    def conditions(self, formula: Formula) -> list[tuple[LinearForm | None, bool]]:
        """Split a condition into the comparisons that must all hold.

        Each is a form that must not be above 0, or None if it is not linear, and whether it must
        equal 0.
        """
        tree, found = formula.tree, []
        is_and = isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And)
        for node in getattr(tree, "values", []) if is_and else [tree]:
            if not isinstance(node, ast.Compare):
                found.append((None, False))
                continue
            sides = [self._attempt(formula, side) for side in (node.left, *node.comparators)]
            for left, op, right in zip(sides, node.ops, sides[1:], strict=False):
                sign = _SIGNS.get(type(op))
                form = combine([(sign, left), (-sign, right)]) if sign and left and right else None
                if form and isinstance(op, ast.Lt | ast.Gt):
                    form = replace(form, strict=True)
                found.append((form, isinstance(op, ast.Eq)))  # type: ignore[arg-type]
        return found  # type: ignore[return-value]

    def _attempt(self, formula: Formula, node: ast.expr) -> LinearForm | None:
        try:
            return self._read(node, formula.name_of, None)
        except (_NotLinear, ArithmeticError, ValueError):
            return None

    def _read(self, node: ast.expr, name_of: Callable[[ast.expr], Any], index: Any) -> LinearForm:
        """`index` picks the element of each vector, inside `sum` or `mean`."""

        def read(part: ast.expr, index: int | None = index) -> LinearForm:
            return self._read(part, name_of, index)

        match node:
            case ast.Constant(value=int() | float() as number):
                return LinearForm({}, Fraction(exact_decimals.exact(number)))
            case ast.Name() | ast.Attribute() | ast.Subscript():
                name = name_of(node)
                return self._look_up(name if name in self._parameters else f"{name}[{index}]")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op):
                return read(node.operand).times(-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(op=op):
                return _operate(read(node.left), op, read(node.right))
            case ast.Call(func=ast.Name(id="sum" | "mean" as function), args=arguments):
                names = (name_of(n) for n in ast.walk(arguments[0]) if isinstance(n, ast.Name))
                size = max((len(element_names(n, self._parameters)) for n in names), default=0)
                if arguments[1:] or isinstance(arguments[0], ast.List):
                    terms = [read(term) for term in getattr(arguments[0], "elts", arguments)]
                else:
                    terms = [read(arguments[0], position) for position in range(size)]
                return combine((Fraction(1, len(terms)) ** (function == "mean"), t) for t in terms)
        raise _NotLinear

    def _look_up(self, name: str) -> LinearForm:
        parameter = self._parameters.get(name)
        if name in self.derived:
            return self.derived[name]
        if isinstance(parameter, Real | Integer) and parameter.count != 1:
            return _variable(name)
        if isinstance(parameter, Real | Integer | Fixed) and _is_number(parameter.typical):
            return LinearForm({}, Fraction(exact_decimals.exact(parameter.typical)))
        raise _NotLinear


def solve(
    equalities: Iterable[LinearForm], parameters: Mapping[str, Any], keep_free: set[str]
) -> dict[str, LinearForm]:
    """Solve each equality for one parameter, by Gaussian elimination in exact arithmetic.

    That parameter is the one most likely to land on an allowed value: a continuous one with the
    widest reach, or else the one with the finest step. In a tie it is the last.
    """
    solutions: dict[str, LinearForm] = {}
    for equality in equalities:
        form = equality.substituted(solutions)

        def coarseness(name: str, form: LinearForm = form) -> tuple[Any, Any]:
            parameter, weight = parameters[name], abs(form.weights[name])
            return weight * (parameter.step or 0), -weight * (parameter.high - parameter.low)

        if names := [name for name in reversed(form.weights) if name not in keep_free]:
            pivot = min(names, key=coarseness)
            solution = combine([(-1 / form.weights[pivot], form), (1, _variable(pivot))])
            solutions = {n: s.substituted({pivot: solution}) for n, s in solutions.items()}
            solutions[pivot] = solution
    return solutions


_SIGNS: dict[type, int] = {ast.Lt: 1, ast.LtE: 1, ast.Eq: 1, ast.Gt: -1, ast.GtE: -1}


def _operate(left: LinearForm, op: ast.operator, right: LinearForm) -> LinearForm:
    match op:
        case ast.Add() | ast.Sub():
            return combine([(1, left), (1 if isinstance(op, ast.Add) else -1, right)])
        case ast.Mult() if not (left.weights and right.weights):
            return left.times(right.constant) if left.weights else right.times(left.constant)
        case ast.Div() if not right.weights:
            return left.times(1 / right.constant)
    raise _NotLinear


def _variable(name: str) -> LinearForm:
    return LinearForm({name: Fraction(1)})


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)
