"""The matching of a table's columns to a study's parameters and outputs."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from simcouple.problem.problem import Problem
from simcouple.storage.importing.case_columns import CASE, case_inputs
from simcouple.storage.importing.result_table import ImportOptions, ResultTable
from simcouple.util.errors import InputError, suggest
from simcouple.util.tables.header import folded, without_unit


@dataclass
class Columns:
    """The index of each column that is used. The `others` become outputs if they hold numbers.

    `inputs` are those that the cases set.
    """

    params: dict[str, int] = field(default_factory=dict)
    outputs: dict[str, int] = field(default_factory=dict)
    others: dict[str, int] = field(default_factory=dict)
    inputs: dict[str, int] = field(default_factory=dict)
    case: int | None = None
    seed: int | None = None
    duration: int | None = None


class ColumnMatcher:
    """Finds the column of each parameter and output, and uses no column twice."""

    def __init__(self, table: ResultTable, options: ImportOptions) -> None:
        self._table = table
        self._options = options
        self._free = {index: name for index, name in enumerate(table.names) if name}

    def match(
        self, problem: Problem, outputs: Collection[str], formulas: Collection[str]
    ) -> Columns:
        """Return the columns. Every free parameter must have one, but an output need not."""
        space, inputs = problem.space, case_inputs(problem)
        for name in (name for name in self._options.map if name in formulas):
            raise InputError(
                "is a formula, which the study computes. Remove this.", f"--map {name}"
            )
        mapped = {name: self._named(column, name) for name, column in self._options.map.items()}
        listed = mapped.pop("*", None)
        duration = self._options.duration or self._table.duration
        columns = Columns(duration=self._named(duration, "") if duration else None)
        # A vector comes last, as its elements' columns would pass for its own with a unit.
        wanted = dict.fromkeys([*space, *inputs, *outputs, "seed", *formulas])
        found = mapped | self._find([name for name in wanted if name not in mapped])
        found |= self._find([name for name in space.vectors if name not in found])
        for name in (name for name in space.vectors if name in found and name not in inputs):
            found |= self._split_list(found.pop(name), space.vectors[name])
        found = {name: index for name, index in found.items() if name not in formulas}
        if problem.cases:
            columns.inputs = {name: found.pop(name) for name in inputs if name in found}
            columns.case = self._case_column(found.pop(CASE, None), problem, bool(columns.inputs))
        missing = [name for name in space.free if name not in found]
        if listed is not None:
            found |= self._split_list(listed, missing)
        elif missing:
            raise self._no_column(missing)
        columns.seed = found.pop("seed", None)
        if columns.duration is None:
            columns.duration = self._find(["duration"]).get("duration")
        for name, index in found.items():
            (columns.params if name in space else columns.outputs)[name] = index
        for index, name in self._free.items():
            if name in columns.others or name in found:
                raise InputError(f"two columns are called {name!r}. Rename one.")
            if not re.fullmatch(r"Unnamed: \d+", name):  # The index of a data frame.
                columns.others[name] = index
        return columns

    def _case_column(self, mapped: int | None, problem: Problem, has_inputs: bool) -> int | None:
        """Return the column of the cases' names. Beside their inputs, "case" may be a counter."""
        index = self._find([CASE]).get(CASE) if mapped is None else mapped
        if index is None and not has_inputs and len(problem.cases) > 1:
            case = next(iter(problem.cases))
            raise InputError(
                f"no column tells the cases apart. Add a column {CASE!r}, or columns for their "
                f"inputs, or head each output with its case, as in 'OUTPUT.{case}'."
            )
        if index is None or mapped is not None or not has_inputs:
            return index
        names = set(map(folded, problem.cases))
        return index if any(folded(row.cells[index]) in names for row in self._table.rows) else None

    def _named(self, column: str, name: str) -> int:
        """Return the index of a column that an option names for `name`, or for the duration."""
        found = self._find([column])
        if column not in found:
            hint = suggest(column, self._free.values())
            if name and self._find([name]):
                hint = f"The column comes second: --map '{column}={name}'."
            key = f"--map {name}" if name else "--duration"
            raise InputError(f"there is no column {column!r} left. {hint}", key)
        return found[column]

    def _find(self, names: list[str]) -> dict[str, int]:
        """Take the columns with these names. Exact names go first, so x and X can both be used."""
        found: dict[str, int] = {}
        spellings: list[Callable[[str], str]] = [str, folded, without_unit]
        for spelling in spellings:
            by_spelling: dict[str, list[int]] = {}
            for index, column in self._free.items():
                by_spelling.setdefault(spelling(column), []).append(index)
            for name in (name for name in names if name not in found):
                indices = by_spelling.pop(name if spelling is str else folded(name), [])
                if len(indices) > 1:
                    both = " and ".join(repr(self._free[index]) for index in indices[:2])
                    raise InputError(f"{both} could both be {name}. Rename one, or use --map.")
                if indices:
                    found[name] = indices[0]
                    del self._free[indices[0]]
        return found

    def _split_list(self, index: int, names: list[str]) -> dict[str, int]:
        """Give each item of a column of lists a column of its own, and return those by name."""
        table = self._table
        width = len(table.names)
        for row in table.rows:
            items = list_items(row.cells[index])
            if len(items) != len(names):
                raise InputError(
                    f"{table.names[index]} lists {len(items)} values, but {len(names)} parameters "
                    "have no column.",
                    table.where(row),
                )
            row.cells[width:] = items
        table.names += (f"{table.names[index]}[{n}]" for n in range(1, len(names) + 1))
        return {name: width + position for position, name in enumerate(names)}

    def _no_column(self, missing: list[str]) -> InputError:
        first = self._table.rows[0].cells if self._table.rows else None
        for index, column in self._free.items():
            if first and len(list_items(first[index])) == len(missing) > 1:
                return InputError(
                    f"{len(missing)} parameters have no column. If {column} lists them in their "
                    f"order, add --map '*={column}'."
                )
        return InputError(
            f"no column is the parameter {missing[0]}. {suggest(missing[0], self._free.values())} "
            f"Name it with --map '{missing[0]}=COLUMN', or fix its value in the study."
        )


def list_items(cell: object) -> list[str]:
    """Return the items of a cell such as "[1, 2]"."""
    text = str(cell).strip("[]() ")
    separator = ";" if ";" in text else "," if "," in text else None
    return [item.strip("'\" ") for item in text.split(separator)]
