"""Load cases: the sets of fixed inputs on which every design is run."""

import keyword
import random
import re
from collections.abc import Mapping
from typing import Any

from simcouple.problem.parameter_entries import parse_parameter
from simcouple.problem.parameters import Choice, Fixed, Integer, Parameter, Real
from simcouple.problem.space import InputSpace, Params, Space, check_name
from simcouple.problem.structured_parameters import Derived, Vector
from simcouple.util.errors import InputError, under_key

MAX_CASES = 10_000

NO_CASE = ""
"""The name of the only run of a trial, in a study without cases."""

_NAME = re.compile(r"[^\W\d]\w*")


def parse_cases(table: Mapping[str, Any], space: Space) -> dict[str, Params]:
    """Return the inputs of each case in a study file's `[cases]`."""
    if len(table) > MAX_CASES:
        raise InputError(f"there are {len(table)}, and the limit is {MAX_CASES}.")
    cases: dict[str, Params] = {}
    seen: dict[str, str] = {}
    for case, entry in table.items():
        with under_key(str(case)):
            if not (isinstance(case, str) and _NAME.fullmatch(case)):
                raise InputError(
                    "a case's name goes into formulas, so it must be made of letters, digits and "
                    "underscores, and cannot begin with a digit."
                )
            if case == "log" or len(case) > 100 or keyword.iskeyword(case):
                raise InputError("this name is reserved or too long. Rename the case.")
            if not isinstance(entry, Mapping):
                raise InputError(f"must be a table such as {{ load = 1500 }}, not {entry!r}.")
            cases[case] = {name: _input(name, value, space) for name, value in entry.items()}
            twin = seen.setdefault(repr(sorted(cases[case].items())), case)
            if twin != case:
                raise InputError(f"has the same inputs as {twin!r}. Remove one, or change it.")
    return cases


def input_spaces(space: Space, cases: Mapping[str, Params]) -> list[Space]:
    """Return the inputs of the runs as a simulator checks them, for each set of input names.

    An input that differs between cases appears as a choice, and a derived one as a range.
    """
    own = {name: _as_input(space, name) for name in space}
    own = {n: Vector(tuple(p)) if n in space.vectors else p for n, p in space.nest(own).items()}
    groups: dict[frozenset[str], list[Params]] = {}
    for inputs in cases.values() or [{}]:
        groups.setdefault(frozenset(inputs), []).append(inputs)
    return [
        InputSpace(own | {name: _one_of([case[name] for case in group]) for name in group[0]})
        for group in groups.values()
    ]


def split_name(output: str, cases: Mapping[str, Any]) -> tuple[str, str]:
    """Split `stress.lift` into the output and its case. A name without a case has `NO_CASE`."""
    name, _, case = output.rpartition(".")
    return (name, case) if name and case in cases else (output, NO_CASE)


def _input(name: str, value: Any, space: Space) -> Any:
    check_name(name)
    with under_key(name):
        elements = space.vectors.get(name, [name])
        if any(element in space and not isinstance(space[element], Fixed) for element in elements):
            raise InputError(
                "is a parameter that the study varies, so a case cannot set it. Rename one of "
                "them, or remove it from [parameters]."
            )
        for formula in (f for f in space.formulas() if f.names & {name, *elements}):
            raise InputError(f"differs between cases, so {formula.text!r} cannot use it.")
        if isinstance(value, Mapping):
            raise InputError(
                'must be one value or a list. A name with a dot needs quotes, as in "wind.speed".'
            )
        return parse_parameter(
            {"value": list(value) if isinstance(value, tuple) else value}
        ).typical


def _one_of(values: list[Any]) -> Parameter:
    if lists := [value for value in values if isinstance(value, list)]:
        return parse_parameter({"value": min(lists, key=len)})
    distinct = list(dict.fromkeys(values))
    return Choice(distinct) if distinct[1:] else Fixed(distinct[0])


def _as_input(space: Space, name: str) -> Parameter:
    """Return a derived parameter as the values that it takes in some designs, and others as is."""
    if not isinstance(derived := space[name], Derived):
        return derived
    rng = random.Random(0)
    draws = (space.from_unit(rng.random() for _ in space.free) for _ in range(20))
    values = [d[name] for d in (space.typical(), *draws) if derived.accepts(d[name])]
    if not values or all(type(value) in (int, float) for value in values):
        values = values or [derived.low or derived.high or 0.0]
        kind = Integer if all(type(value) is int for value in values) else Real
        return kind(min(values), max(values))
    return _one_of(values)
