"""Reading the tables of a study file that state its problem, and checking them together."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from simcouple.problem.cases import parse_cases
from simcouple.problem.constraints import DerivedRule, Limit, Rule, parse_condition
from simcouple.problem.derived_outputs import DerivedOutputs
from simcouple.problem.formula import Formula
from simcouple.problem.linear import Linearizer, solve
from simcouple.problem.objectives import Objective
from simcouple.problem.parameters import unit_label
from simcouple.problem.space import Params, Space
from simcouple.util.errors import InputError, refuse_unknown, suggest, under_key


def parse_tables(
    parameters: Mapping[str, object],
    objectives: object,
    constraints: object,
    cases: object,
    formulas: object,
) -> dict[str, Any]:
    """Return the fields of a `Problem` that these tables give."""
    with under_key("parameters"):
        space = Space(parameters)
    tables = {
        "formulas": as_table(formulas, "formulas"),
        "objectives": as_table(objectives, "objectives"),
        "constraints": as_table(constraints, "constraints"),
    }
    case_table = as_table(cases, "cases")
    with under_key("cases"):
        inputs = parse_cases(case_table, space)
    goals, texts = [], {}
    for name, entry in tables["objectives"].items():
        with under_key(f"objectives.{name}"):
            goals.append(Objective.parse(name, entry))
    for name, entry in tables["formulas"].items():
        with under_key(f"formulas.{name}"):
            texts[name] = _formula_text(name, entry)
    limits, rules = _parse_constraints(tables["constraints"], space, inputs, texts)
    names = [goal.name for goal in goals] + [limit.name for limit in limits.values()]
    derived = DerivedOutputs(texts, names, space, inputs)
    for name in (goal.name for goal in goals if derived.is_per_case(goal.name)):
        if close := get_close_matches(name.partition(".")[2], inputs, n=1):
            raise InputError(f"names no case. Did you mean {close[0]!r}?", f"objectives.{name}")
        raise InputError(
            f'has a value for each case. Name one, as in "{name}.{next(iter(inputs))}", or reduce '
            f'them, as in "max({name})".',
            f"objectives.{name}",
        )
    # A parameter that switches others on must stay free, or its equality could form a circle.
    switches = {name for formula in space.formulas() for name in formula.names}
    conditional = {name for name in space if space[name].when is not None}
    equalities = [form for rule in rules for form in rule.equalities if rule.is_linear]
    if solved := solve(equalities, space, (switches if conditional else set()) | conditional):
        space = space.replaced({}, solved)
    return {
        "space": space,
        "objectives": tuple(goals),
        "limits": _in_each_case(limits, derived, inputs),
        "_stated_limits": _in_each_case(limits, derived, {}) if inputs else (),
        "rules": tuple(rules),
        "cases": inputs,
        "formulas": texts,
        "units": {name: p.unit for name, p in space.items() if p.unit} | dict(_units(tables)),
    }


def as_table(entry: object, key: str) -> Mapping[str, Any]:
    """Return an optional table of a study file, after checking that it is one."""
    if entry is not None and not isinstance(entry, Mapping):
        raise InputError(f"must be a table of names and values, not {entry!r}.", key=key)
    return entry or {}


def _formula_text(name: object, entry: object) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError("cannot name a formula. Use printable text.")
    if isinstance(entry, Mapping):
        refuse_unknown(entry, ("formula", "unit"))
        entry = entry.get("formula")
    if not isinstance(entry, str):
        raise InputError(f'must be a formula in quotes, such as "lift / drag", not {entry!r}.')
    return entry


def _parse_constraints(
    table: Mapping[str, Any], space: Space, cases: Mapping[str, Params], formulas: Mapping[str, str]
) -> tuple[dict[str, Limit], list[Rule]]:
    """Return the limits by their keys, and the rules. Those of derived parameters come first."""
    linear = Linearizer(space, space.derived)
    rules: list[Rule] = [DerivedRule.of(name, p, linear) for name, p in space.derived.items()]
    limits = {}
    case_inputs = {name for inputs in cases.values() for name in inputs}
    for name, entry in table.items():
        with under_key(f"constraints.{name}"):
            if not isinstance(entry, str):
                limits[name] = Limit.parse(name, entry)
            elif _is_on_outputs(
                condition := parse_condition(entry), space, {*formulas, *case_inputs}
            ):
                limits[name] = limit = Limit.from_comparison(condition)
                if limit.name.isidentifier() and limit.name not in {*formulas, *case_inputs}:
                    raise InputError(  # It may as well be a misspelt parameter.
                        f"{limit.name!r} is not a parameter. {suggest(limit.name, space)} "
                        f"To limit an output, write {limit.name} = {{ max = ... }}."
                    )
            else:
                rules.append(Rule.parse(name, condition, space, linear))
    return limits, rules


def _is_on_outputs(condition: Formula, space: Space, outputs: set[str]) -> bool:
    """A name that is no parameter is an output, unless it looks like a misspelt parameter."""
    known = [*space, *space.vectors]
    others = condition.names.difference(known) - outputs
    for name in sorted(others):
        if close := get_close_matches(name[:100], known, n=1, cutoff=0.75):
            raise InputError(
                f"{name!r} is not a parameter. Did you mean {close[0]!r}? To limit an output, "
                f"write {name} = {{ max = ... }}, or give the expression a name in [formulas]."
            )
    return bool(others or condition.names & outputs)


def _in_each_case(
    limits: Mapping[str, Limit], derived: DerivedOutputs, cases: Mapping[str, Params]
) -> tuple[Limit, ...]:
    """Return one limit for each output, with those that name no case repeated for every case."""
    by_output: dict[str, Limit] = {}
    for key, limit in limits.items():
        is_shared = cases and derived.is_per_case(limit.name)
        for name in [f"{limit.name}.{case}" for case in cases] if is_shared else [limit.name]:
            with under_key(f"constraints.{key}"):
                by_output[name] = replace(limit, name=name).joined(by_output.get(name, Limit(name)))
    return tuple(by_output.values())


def _units(tables: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    for key, table in tables.items():
        for name, entry in table.items():
            if isinstance(entry, Mapping) and "unit" in entry:
                with under_key(f"{key}.{name}"):
                    yield name, unit_label(entry["unit"])
