"""What a study's cases, formulas and units ask of a table, before its rows are read as runs."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from simcouple.problem.cases import NO_CASE, split_name
from simcouple.problem.problem import Problem
from simcouple.problem.units import unit_of
from simcouple.storage.importing.result_table import ImportOptions, ResultTable
from simcouple.util.errors import InputError
from simcouple.util.tables.header import folded, without_unit
from simcouple.util.tables.rows import Row

CASE = "case"
"""The heading of the column that names each row's case."""


def remove_units(table: ResultTable, problem: Problem, options: ImportOptions) -> None:
    """Take the study's own units off the headings, and refuse a column that has another one."""
    known = {folded(name): name for name in problem.units}
    mapped = {folded(column) for column in options.map.values()}
    for index, heading in enumerate(table.names):
        stems = (heading.removesuffix(f" [{unit}]") for unit in set(problem.units.values()))
        stem = next((stem for stem in stems if stem != heading), None)
        if folded(heading) in mapped or heading in problem.space:
            continue
        if stem and heading == f"{stem} [{unit_of(problem, stem.removesuffix('_error'))}]":
            table.names[index] = stem
        elif match := re.fullmatch(r"(.+?)\s*(?:\[([^][]*)\]|\(([^()]*)\))", heading):
            name, stated = known.get(folded(match[1]), match[1]), match[2] or match[3] or ""
            unit = unit_of(problem, name)
            if unit and "".join(stated.split()) != "".join(unit.split()):
                raise InputError(
                    f"the column {heading!r} has another unit than {name}, which is in {unit}. "
                    f"Convert it or, if both mean the same, add --map '{name}={heading}'."
                )


def to_one_run_a_row(table: ResultTable, problem: Problem, options: ImportOptions) -> ImportOptions:
    """Split each row of a wide table, with columns such as `stress.lift`, into one for each case.

    Return the options that apply to the table afterwards.
    """
    wide = {n: column for n, column in options.map.items() if split_name(n, problem.cases)[1]}
    for name, column in wide.items():
        if column not in table.names:
            raise InputError(f"there is no column {column!r}.", f"--map {name}")
        table.names[table.names.index(column)] = name
    by_case: dict[str, dict[str, int]] = {}
    for index, heading in enumerate(table.names):
        name, case = _split_heading(heading, problem)
        if by_case.setdefault(case, {}).setdefault(name, index) != index and name:
            raise InputError(f"two columns are called {heading!r}. Rename one.")
    if not (cases := [case for case in problem.cases if case in by_case]):
        return options
    shared, inputs = by_case.get(NO_CASE, {}), case_inputs(problem)
    rows, table.rows = table.rows, []
    for row in rows:
        if not (misfit := table.width_problem(row)):
            table.rows.append(row)
        elif options.skip_bad_rows:
            table.skip(row, "bad")
        else:
            raise InputError(f"{misfit} --skip-bad-rows imports the others.", table.where(row))
    if CASE in shared and any(row.cells[shared[CASE]] in problem.cases for row in table.rows):
        raise InputError(
            f"has both a column {CASE!r} and columns for single cases. Remove one of the two."
        )
    # An output may repeat a parameter's name, and a formula an output's.
    own = [n for case in cases for n in by_case[case] if n in inputs or n not in problem.space]
    names = [*dict.fromkeys([*(name for name in shared if name != CASE), *own])]
    shared = {name: index for name, index in shared.items() if name in inputs or name not in own}
    of_case = {c: {name: by_case[c][name] for name in by_case[c].keys() & own} for c in cases}
    places = {case: list(map((shared | of_case[case]).get, names)) for case in cases}
    table.rows = [
        Row(row.number, [*("" if at is None else row.cells[at] for at in places[case]), case])
        for row in table.rows
        for case in cases
    ]
    table.names, table.runs_in_a_row = [*names, CASE], len(cases)
    return options.model_copy(
        update={"map": {n: c for n, c in options.map.items() if n not in wide}}
    )


def _split_heading(heading: str, problem: Problem) -> tuple[str, str]:
    """Return "stress_error" and "lift" for "stress.lift_error", and so on."""
    if heading not in problem.space:
        bare = re.sub(r"\s*(\[[^][]*\]|\([^()]*\))$", "", heading)
        for suffix in ("", "_error"):
            name, case = split_name(bare.removesuffix(suffix), problem.cases)
            if case:
                return name + suffix, case
    return heading, NO_CASE


def case_inputs(problem: Problem) -> dict[str, list[Any]]:
    """Return the values that the cases give each of their inputs."""
    values: dict[str, list[Any]] = {}
    for inputs in problem.cases.values():
        for name, value in inputs.items():
            values.setdefault(name, []).append(value)
    return values


def needed_outputs(
    table: ResultTable, problem: Problem, declared: Collection[str], mapped: Mapping[str, str]
) -> tuple[dict[str, list[str]], set[str]]:
    """Return the outputs that a run of each case must have, and the names of the formulas.

    A goal such as "wall-time" reads like a formula. It is an output if the simulator declares it,
    or if it has a column and the names in it do not.
    """
    headings = {*map(folded, [*table.names, *mapped]), *map(without_unit, table.names)}
    formulas = {split_name(name, problem.cases)[0] for name in problem.derived.names([])}
    own = set()
    for name in formulas - problem.formulas.keys():
        parts = set().union(*problem.derived.needs([name]).values())
        if name in declared or (folded(name) in headings and set(map(folded, parts)) - headings):
            own.add(name)
    needed = {}
    for case in problem.cases or [NO_CASE]:
        goals = (split_name(goal, problem.cases) for goal in problem.goals)
        direct = [name for name, its in goals if its == case and name not in formulas - own]
        missing = problem.missing_from_run(case, dict.fromkeys(own, 0.0))
        needed[case] = list(dict.fromkeys([*direct, *missing]))
    simulated = own.union(declared, *needed.values())
    return needed, (formulas | problem.formulas.keys()) - simulated
