"""Formulas: expressions that also reduce cases, series and vectors to numbers."""

import ast
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import count, takewhile
from typing import Any

from simcouple.problem import exact_decimals
from simcouple.problem.expression import Compiled, Expression
from simcouple.problem.series import Series, integral, on_common_times, time_average, values_at
from simcouple.util.errors import InputError, suggest

_OF_NUMBERS: dict[str, Callable[[Sequence[Any]], Any]] = {
    "min": min,
    "max": max,
    "absmax": lambda values: max(map(abs, values)),
    "sum": sum,
    "mean": lambda values: exact_decimals.divide(sum(values), len(values)),
    "rms": lambda values: math.hypot(*values) / math.sqrt(len(values)),
}
_OF_SERIES: dict[str, Callable[..., float]] = {
    "mean": time_average,
    "rms": lambda s: math.sqrt(time_average(Series(s.times, (v * v for v in s.values)))),
    "last": lambda series: series.values[-1],
    "integral": integral,
    "at": lambda series, time: values_at(series, [float(time)])[0],
}
_REDUCTIONS = _OF_NUMBERS.keys() | _OF_SERIES.keys()


def element_names(vector: str, known: Collection[str]) -> list[str]:
    """Return the names `vector[0]`, `vector[1]` and so on, as far as they are `known`."""
    return list(takewhile(known.__contains__, (f"{vector}[{index}]" for index in count())))


class _Sample(float):
    """A value of a series. Exact decimal arithmetic would be slow and of no use on these."""


@dataclass(frozen=True, eq=False)
class Scope(Mapping[str, Any]):
    """The values that a formula's names stand for.

    `stress` means `stress.lift` while `case` is "lift", if it is among the names `per_case`.
    `bound` has one element of each series or vector that is being reduced.
    """

    named: Mapping[str, Any]
    cases: Sequence[str] = ()
    per_case: Collection[str] = ()
    case: str = ""
    bound: dict[str, Any] = field(default_factory=dict)
    reduced: dict[object, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        if name in self.bound:
            return self.bound[name]
        if self.case and name in self.per_case:
            name = f"{name}.{self.case}"
        if name not in self.named and (elements := element_names(name, self.named)):
            return [self.named[element] for element in elements]
        return self.named[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.named)

    def __len__(self) -> int:
        return len(self.named)

    def series(self, names: Collection[str]) -> dict[str, Series]:
        return {name: self[name] for name in names if isinstance(self.get(name), Series)}

    def spread(self, compiled: Compiled, names: Collection[str]) -> Any:
        """Evaluate at each time of the series among `names`, or for each element of the vectors."""
        series = self.series(names)
        vectors = {name: self[name] for name in names if isinstance(self.get(name), list)}
        if not (series or vectors):
            return compiled(self)
        if (series and vectors) or len(set(map(len, vectors.values()))) > 1:
            raise ArithmeticError(f"{' and '.join([*series, *vectors])} differ in their shapes")
        times, columns = on_common_times([*series.values()]) if series else ((), vectors.values())
        inner, results = replace(self, bound={}), []
        for row in zip(*columns, strict=True):
            inner.bound.update(zip(series or vectors, map(_Sample, row) if series else row))  # noqa: B905
            results.append(compiled(inner))
        return Series(times, results) if series else results


class Formula(Expression):
    """An `Expression` with reductions, such as `max(stress)`, `sum(shares)` or `last(speed)`.

    The argument of a reduction is computed for each time of its series, or each element of its
    vectors, and for each case. `names_by_case` are those outside every reduction over the cases,
    and `certain_names` those that are needed whichever way its conditions turn out.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text, dotted_names=True)
        self._outer_names = self._names_in(self.tree, _REDUCTIONS)
        self.names_by_case = self._names_in(self.tree, _OF_NUMBERS)
        self.certain_names = self._names_in(self.tree, (), branches=False)
        self.reduces = any(map(_reduction_of, ast.walk(self.tree)))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Formula, (self.text,)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Return a number, or a `Series` if the formula computes with one outside a reduction."""
        if not (self.reduces or isinstance(values, Scope)):
            return super().__call__(values)
        scope = values if isinstance(values, Scope) else Scope(values)
        return self._guarded(lambda _: scope.spread(self._evaluate, self._outer_names), scope)

    def require_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Raise an `InputError` unless each name is a parameter, or a vector in a reduction."""
        for name in sorted(self.names.difference(parameters)):
            if f"{name}[0]" not in parameters:
                raise InputError(f"{name!r} is not a parameter. {suggest(name, parameters)}")
            if name in self._outer_names:
                raise InputError(f"{name!r} is a vector. Write {name}[0] or sum({name}).")
        for node in ast.walk(self.tree):
            if function := _reduction_of(node):
                names = self._names_in(node, ())
                if function not in _OF_NUMBERS or all(name in parameters for name in names):
                    raise InputError(
                        f"{function}(...) needs a vector here. Write a + b, or max(a, b)."
                    )

    def misspelt_choices(self, parameters: Mapping[str, Any]) -> Iterator[str]:
        """Yield a sentence for each comparison such as `kind == 'fins'` with no such choice."""
        for node in (node for node in ast.walk(self.tree) if isinstance(node, ast.Compare)):
            name = self.name_of(node.left) or ""
            choices = getattr(parameters.get(name), "choices", ())
            for part in getattr(node.comparators[0], "elts", node.comparators[:1]):
                text = getattr(part, "value", None)
                if choices and isinstance(text, str) and text not in choices:
                    yield f"{text!r} is not a choice of {name}. {suggest(text, map(str, choices))}"

    def _exact(self, value: Any) -> Any:
        return value if type(value) is _Sample else exact_decimals.exact(value)

    def _function(self, name: str) -> Callable[..., Any]:
        if name in _OF_NUMBERS:
            return lambda *values: _OF_NUMBERS[name](values)
        if name not in self._functions:
            known = [*self._functions, *sorted(_REDUCTIONS - self._functions.keys())]
            raise InputError(f"unknown function {name!r}. {suggest(name, known)}")
        return self._functions[name]

    def _compile(self, node: ast.expr, depth: int) -> Compiled:
        if isinstance(node, ast.Call) and (function := _reduction_of(node)):
            if len(node.args) != 1 + (function == "at"):
                usage = "at(series, time)" if function == "at" else f"{function}(series)"
                raise InputError(f"{ast.unparse(node)!r} must be written {usage}.")
            arguments = [self._compile(argument, self._deeper(depth)) for argument in node.args]
            return self._reduction(function, node.args[0], *arguments)
        match node:
            case ast.Call(func=ast.Name(id=name), args=[ast.List() as listed], keywords=[]):
                if name in _OF_NUMBERS:
                    node = ast.copy_location(ast.Call(node.func, listed.elts, []), node)
        return super()._compile(node, depth)

    def _reduction(self, function: str, node: ast.expr, inner: Compiled, *at: Compiled) -> Compiled:
        direct, by_case = self._names_in(node, _REDUCTIONS), self._names_in(node, _OF_NUMBERS)
        lone_name = self.name_of(node)

        def within_case(scope: Scope, is_one_of_many: bool) -> Any:
            value = scope[lone_name] if lone_name else scope.spread(inner, direct)
            if isinstance(value, Series):
                if function in _OF_SERIES:
                    return _OF_SERIES[function](value, *(time(scope) for time in at))
                return _OF_NUMBERS[function](value.values)
            if isinstance(value, list) and function in _OF_NUMBERS:
                return self._over(function, value)
            if is_one_of_many:
                return value
            raise ArithmeticError(f"{function} needs a series, but {ast.unparse(node)} is none")

        def reduce(values: Any) -> Any:
            scope: Scope = replace(values, bound={}) if values.bound else values
            # In a formula with a value for each case, series and vectors stay within the case.
            spans_cases = (
                function in _OF_NUMBERS
                and any(name in scope.per_case for name in by_case)
                and not (
                    scope.case and any(isinstance(scope.get(n), Series | list) for n in direct)
                )
            )
            key = (reduce, "" if spans_cases else scope.case)
            if key not in scope.reduced:
                if spans_cases:
                    parts = [within_case(replace(scope, case=c), True) for c in scope.cases]
                    scope.reduced[key] = self._over(function, parts)
                else:
                    scope.reduced[key] = self._exact(within_case(scope, False))
            return scope.reduced[key]

        return reduce

    def _over(self, function: str, values: list[Any]) -> Any:
        for value in values:
            if not isinstance(value, float | int | Fraction):
                raise TypeError(f"{value!r} is not a number")
        return exact_decimals.bounded(_OF_NUMBERS[function]([*map(self._exact, values)]))

    def _names_in(self, top: ast.AST, but_in: Collection[str], branches: bool = True) -> set[str]:
        """Return the names below a node, except in these reductions and perhaps in branches."""
        names: set[str] = set()
        waiting: list[ast.AST] = [top]
        while waiting:
            match node := waiting.pop():
                case ast.Name() | ast.Attribute() | ast.Subscript():
                    names.add(self.name_of(node) or "")
                case ast.Call():
                    waiting += () if _reduction_of(node) in but_in else node.args
                case ast.IfExp(test=first) | ast.BoolOp(values=[first, *_]) if not branches:
                    waiting.append(first)
                case _:
                    waiting += ast.iter_child_nodes(node)
        return names & self.names


def _reduction_of(node: ast.AST) -> str:
    """Return the name of the reduction that a node calls. `max(a, b)` is a plain function."""
    match node:
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _REDUCTIONS:
            is_plain = len(arguments) > 1 or any(isinstance(a, ast.List) for a in arguments)
            return "" if name in _OF_NUMBERS and is_plain else name
    return ""
