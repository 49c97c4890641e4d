"""The inputs that a table's row stands for: its design and its case."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from simcouple.problem.cases import NO_CASE
from simcouple.problem.parameters import Choice, Integer, Parameter, Real
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.problem.structured_parameters import Derived
from simcouple.storage.importing.case_columns import CASE
from simcouple.storage.importing.columns import list_items
from simcouple.util.errors import InputError, suggest
from simcouple.util.tables.header import folded
from simcouple.util.tables.numbers import Unreadable

Cells = Mapping[str, tuple[Any, Any]]
"""By name, a cell as it stands and the number that it was read as."""

_TRUTHS = {"true": True, "false": False, "yes": True, "no": False, "wahr": True, "falsch": False}
_ROUNDING = 1e-3
"""The share by which a table's rounding may move a value that follows from the others."""


class BadInput(Exception):
    """A row has no usable inputs. The arguments are an `Unreadable` and the input's name, or ""."""


class RowInputs:
    """Reads a row's design and case. `defaults` are the model's, for inputs that a case omits."""

    def __init__(self, problem: Problem, defaults: Mapping[str, Any]) -> None:
        self._problem, self._space = problem, problem.space
        self._typical = problem.space.typical()
        self._unsolved = problem.space.replaced({}, {})
        self._is_plain = not (list(problem.space.formulas()) or problem.space.solved)
        self._omitted = {**defaults, **problem.inputs(self._typical)}
        self._found: dict[str, list[str]] = {}

    def design(self, cells: Cells) -> Params:
        """Return the completed design. It may lie beyond the study's bounds."""
        space, params, unread = self._space, self._typical.copy(), {}
        for name, (cell, number) in cells.items():
            if isinstance(parameter := space[name], Derived):
                continue
            if not isinstance(value := _parameter_value(parameter, cell, number), Unreadable):
                params[name] = value
            elif parameter.when is None:
                raise BadInput(value, name)
            else:
                unread[name] = value
        if self._is_plain:
            return params
        design = self._completed(params, cells)
        for name in (name for name in unread if space.is_active(name, design)):
            raise BadInput(unread[name], name)
        for name in space.derived.keys() & cells.keys():
            if (cell := cells[name][0]) != "" and not _agrees(design[name], *cells[name]):
                reason = f"{cell!r:.60} is not what its formula gives, which is {design[name]!r}."
                raise BadInput(Unreadable(f"{reason} Correct the formula, or the row."), name)
        return design

    def _completed(self, params: Params, cells: Cells) -> Params:
        """A stated value that is far from an equality's solution is what the run really had."""
        design = self._space.complete(params)
        for name in self._space.solved:
            parameter = self._space[name]
            if name in cells:
                width = parameter.high - parameter.low if isinstance(parameter, Real) else 0
                if abs(design[name] - params[name]) > _ROUNDING * width * (not parameter.count):
                    return self._unsolved.complete(params)
            elif not all(
                form.is_zero(design) for r in self._problem.rules for form in r.equalities
            ):
                raise BadInput(Unreadable(f"no {name} fits the equality. Give it a column."), "")
        return design

    def case(self, named: object, cells: Cells) -> str | None:
        """Return the case that a row names or has the inputs of, or None if the study has none."""
        cases = self._problem.cases
        if not cases:
            return NO_CASE
        if named is None:
            if (key := repr(cells)) not in self._found:
                self._found[key] = [case for case in cases if not self._differing(case, cells)]
            if len(found := self._found[key]) > 1:
                reason = f"fits both the cases {found[0]} and {found[1]}. Add a column {CASE!r}."
                raise BadInput(Unreadable(reason), "")
            return found[0] if found else None
        if isinstance(case := _choice(tuple(cases), named, None), Unreadable):
            hint = suggest(named, cases)
            raise BadInput(Unreadable(f"{named!r:.60} is not a case. {hint}"), CASE)
        stated = {name: pair for name, pair in cells.items() if pair[0] != ""}
        for name in self._differing(case, stated):
            own = f"{name} = {cases[case][name]!r}" if name in cases[case] else f"no {name}"
            reason = f"is {cells[name][0]!r:.60}, but the case {case} has {own}."
            raise BadInput(Unreadable(reason), name)
        return str(case)

    def _differing(self, case: str, cells: Cells) -> list[str]:
        inputs = self._problem.cases[case]
        for name, (_, number) in cells.items():
            if isinstance(number, Unreadable) and number.is_ambiguous:
                raise BadInput(number, name)
        return [
            name
            for name, (cell, number) in cells.items()
            if not (cell == "" and name not in inputs)
            and not _is_value(inputs.get(name, self._omitted.get(name)), cell, number)
        ]


def _is_value(value: Any, cell: Any, number: Any) -> bool:
    if not isinstance(value, list):
        return not isinstance(_choice((value,), cell, number), Unreadable)
    items = list_items(cell)
    return len(items) == len(value) and all(map(_is_value, value, items, map(_number, items)))


def _number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text)
    return None


def _agrees(value: Any, cell: Any, number: Any) -> bool:
    """Return whether a cell has this value, as far as its own digits go."""
    if type(value) not in (int, float) or not isinstance(number, int | float):
        return _is_value(value, cell, number)
    decimals = len(repr(float(number)).partition(".")[2].rstrip("0"))
    last_digit = 10.0**-decimals if decimals else 1e-9
    return math.isclose(value, number, rel_tol=_ROUNDING, abs_tol=last_digit)


def _parameter_value(parameter: Parameter, cell: Any, number: Any) -> Any:
    """Return a cell as the simulator would receive it. It may lie beyond the study's bounds."""
    if isinstance(parameter, Choice):
        return _choice(parameter.choices, cell, number)
    typical = parameter.typical
    if not isinstance(parameter, Real | Integer) and type(typical) not in (int, float):
        found = _choice((typical, True, False), cell, number)
        return str(cell) if isinstance(found, Unreadable) else found
    if not isinstance(number, int | float):
        return (
            number
            if isinstance(number, Unreadable)
            else Unreadable(f"{cell!r:.60} is no value. Fill it in.")
        )
    if type(typical) is int and number % 1 == 0:
        return int(cell) if str(cell).isdecimal() else int(number)
    if isinstance(parameter, Integer):
        return Unreadable(f"{number} is not a whole number.")
    if isinstance(parameter, Real) and parameter.step:
        with suppress(InputError):
            return parameter.coerce(float(number))
    return float(number) + 0.0


def _choice(choices: tuple[Any, ...], cell: Any, number: Any) -> Any:
    """Return the choice that a cell means, whatever its case or its spelling of true and false."""
    if cell in choices:
        return choices[choices.index(cell)]
    word = folded(cell)
    alike = [choice for choice in choices if isinstance(choice, str) and folded(choice) == word]
    if len(alike) == 1:
        return alike[0]
    meant = _TRUTHS.get(word, number)
    if meant in choices:
        return choices[choices.index(meant)]
    if isinstance(number, Unreadable) and number.is_ambiguous:
        return number
    return Unreadable(f"{cell!r:.60} is not a choice. {suggest(cell, map(str, choices))}")
