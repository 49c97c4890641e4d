"""The conversion of a table's rows into runs."""

import math
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import point_key
from simcouple.problem.cases import split_name
from simcouple.problem.problem import Problem
from simcouple.problem.series import Series
from simcouple.problem.space import Params
from simcouple.storage.importing.case_columns import CASE, needed_outputs
from simcouple.storage.importing.columns import ColumnMatcher
from simcouple.storage.importing.result_table import ImportOptions, ResultTable
from simcouple.storage.importing.row_inputs import BadInput, Cells, RowInputs
from simcouple.storage.records import ModelProfile
from simcouple.util.errors import InputError, suggest
from simcouple.util.tables.numbers import NumberColumn, Unreadable
from simcouple.util.tables.rows import Row

_COUNTER = re.compile(r"(?<![a-z])(id|no|nr|number|index|run|trial|case|step|iter\w*)\W*$", re.I)
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "hours": 3600, "d": 86400}


class TableRun(NamedTuple):
    """One run, as a row of the table gives it."""

    params: Params
    case: str
    seed: int | None
    outcome: Outcome


class RowReader:
    """Turns a table's rows into runs of a problem.

    The outputs that an objective or a constraint needs must have a column. A formula's column is
    ignored, since the study computes it.
    """

    def __init__(
        self,
        table: ResultTable,
        problem: Problem,
        profile: ModelProfile,
        options: ImportOptions,
    ) -> None:
        self._table = table
        self._problem = problem
        self._options = options
        self._inputs = RowInputs(problem, profile.defaults)
        declared = profile.outputs or ()
        self._needed, formulas = needed_outputs(table, problem, declared, options.map)
        self._all_needed = list(dict.fromkeys(n for own in self._needed.values() for n in own))
        first = problem.objectives[0].name if problem.objectives else ""
        self._objective = split_name(first, problem.cases)[0]
        self._drop_ragged_rows()
        names = list(dict.fromkeys([*self._all_needed, *declared]))
        self.columns = ColumnMatcher(table, options).match(problem, names, formulas)
        self._numbers = self._read_numbers()
        self._errors = self._choose_outputs()
        timed = self.columns.duration
        self._time_unit = 1.0 if timed is None else _seconds_in(table.names[timed])
        self._time_unit /= table.runs_in_a_row

    def runs(self) -> list[TableRun]:
        """Return the runs, and note in the table which rows are skipped."""
        runs: list[TableRun] = []
        seen: dict[Hashable, tuple[Row, TableRun]] = {}
        for position, row in enumerate(self._table.rows):
            try:
                if isinstance(run := self._run(position, row), str):
                    self._table.skip(row, run)
                elif self._is_new(run, row, seen):
                    runs.append(run)
            except _BadRow as bad:
                self._refuse(row, *bad.args)
            except BadInput as bad:
                cause, name = bad.args
                index = {CASE: self.columns.case, **self.columns.inputs, **self.columns.params}.get(
                    name
                )
                self._refuse(row, cause, "" if index is None else self._table.names[index])
        return runs

    def _drop_ragged_rows(self) -> None:
        rows, self._table.rows = self._table.rows, []
        for row in rows:
            if problem := self._table.width_problem(row):
                self._refuse(row, Unreadable(problem))
            else:
                self._table.rows.append(row)

    def _refuse(self, row: Row, bad: Unreadable, column: str = "") -> None:
        """Raise an `InputError` for a bad row, or skip the row if the options allow that."""
        where = self._table.where(row) + f", column {column}" * bool(column)
        if bad.is_ambiguous:
            fix = "Say which is the decimal mark: --decimal , or --decimal ."
            raise InputError(f"{bad.reason} {fix}", where)
        if not self._options.skip_bad_rows:
            raise InputError(f"{bad.reason} --skip-bad-rows imports the others.", where)
        self._table.skip(row, "bad")

    def _read_numbers(self) -> dict[int, NumberColumn]:
        columns, table = self.columns, self._table
        indices = [*columns.params.values(), *columns.outputs.values(), *columns.others.values()]
        indices += columns.inputs.values()
        numbers = {
            index: NumberColumn([row.cells[index] for row in table.rows], self._options.decimal)
            for index in (*indices, columns.seed, columns.duration)
            if index is not None
        }
        for column in numbers.values():  # A result that is not finite counts as missing.
            column.values = [
                v if not isinstance(v, float) or math.isfinite(v) else None for v in column.values
            ]
        marks = {mark for c in numbers.values() if _is_mostly_numeric(c) for mark in c.marks}
        # Files with semicolons mostly have decimal commas, so nothing is assumed for them.
        default = set() if table.separator == ";" else {"."}
        for column in numbers.values():
            column.resolve_ambiguous(marks or default)
        return numbers

    def _choose_outputs(self) -> dict[str, int]:
        """Make the remaining numeric columns outputs. Return the columns of standard errors."""
        columns = self.columns
        others = {n: index for n, index in columns.others.items() if self._is_numeric(index)}
        is_only_output = len(others) == 1 and not _COUNTER.search(next(iter(others)))
        if self._all_needed == ["value"] and not columns.outputs and is_only_output:
            columns.outputs["value"] = others.popitem()[1]  # A lone output has no name of its own.
        # With cases, a table may leave some of them out, and the outputs that only those need.
        required = (
            n for n in self._all_needed if all(n in own for own in self._needed.values() if own)
        )
        for name in (name for name in required if name not in columns.outputs):
            raise InputError(
                f"no column is the output {name}. {suggest(name, columns.others)} "
                f"Name it with --map '{name}=COLUMN'."
            )
        outputs = columns.outputs | others
        headed = {self._table.names[index]: name for name, index in outputs.items()}
        errors = {
            headed[stem]: outputs.pop(name)
            for name in others
            if (stem := name.removesuffix("_error")) != name and stem in headed
        }
        if not outputs:
            raise InputError("has no column of numbers besides the parameters, so no results.")
        columns.outputs = outputs
        return errors

    def _is_numeric(self, index: int) -> bool:
        column = self._numbers[index]
        is_ambiguous = any(isinstance(v, Unreadable) and v.is_ambiguous for v in column.values)
        return is_ambiguous or _is_mostly_numeric(column)

    def _run(self, position: int, row: Row) -> TableRun | str:
        """Return a row's run, or the reason why it is skipped."""
        columns = self.columns
        params = self._inputs.design(self._cells(columns.params, position, row))
        named = None if columns.case is None else row.cells[columns.case]
        if (case := self._inputs.case(named, self._cells(columns.inputs, position, row))) is None:
            return "in none of the study's cases"
        cells = {name: self._number(index, position) for name, index in columns.outputs.items()}
        outputs = {name: value for name, value in cells.items() if value is not None}
        needed = self._needed[case]
        decisive = [cells.get(name) for name in needed] or [next(iter(outputs.values()), None)]
        # Where the objective is a formula, any output that is needed may mark a failure.
        marks = [cells.get(self._objective)] if self._objective in needed else decisive
        if None in decisive or self._options.failed_value in marks:
            return "failed, or without a result"
        errors = {name: self._number(index, position) for name, index in self._errors.items()}
        series = {name: value for name, value in outputs.items() if isinstance(value, Series)}
        outcome = Outcome(
            "ok",
            {n: series[n].values[-1] if n in series else float(v) for n, v in outputs.items()},
            {n: abs(error) for n, error in errors.items() if error is not None and n in outputs},
            series,
            duration=max(0.0, self._number(columns.duration, position) or 0.0) * self._time_unit,
        )
        seed = self._number(columns.seed, position) if self._problem.stochastic else None
        is_valid = seed is not None and seed % 1 == 0 and 0 <= seed < 2**31
        return TableRun(params, case, int(seed) if seed is not None and is_valid else None, outcome)

    def _cells(self, columns: dict[str, int], position: int, row: Row) -> Cells:
        return {n: (row.cells[i], self._numbers[i].values[position]) for n, i in columns.items()}

    def _number(self, index: int | None, position: int) -> Any:
        if index is None:
            return None
        if isinstance(value := self._numbers[index].values[position], Unreadable):
            raise _BadRow(value, self._table.names[index])
        return value

    def _is_new(self, run: TableRun, row: Row, seen: dict[Hashable, tuple[Row, TableRun]]) -> bool:
        """Return whether no earlier row has this run. One that contradicts it is an error."""
        if self._problem.stochastic and run.seed is None:
            return True
        first_row, first = seen.setdefault((point_key(run.params), run.case, run.seed), (row, run))
        if first is run:
            return True
        for name in self._needed[run.case] or run.outcome.outputs:
            if first.outcome.outputs.get(name) != run.outcome.outputs[name]:
                fix = "" if self._problem.stochastic else ", or stochastic = true if it is noisy"
                raise _BadRow(
                    Unreadable(
                        f"has the parameters of {self._table.where(first_row)}, but another "
                        f"{name}. Give the study the parameter that tells them apart{fix}."
                    )
                )
        self._table.skip(row, "repeated")
        return False


class _BadRow(Exception):
    """A row cannot be imported. The arguments are an `Unreadable` and, for one cell, its column."""


def _is_mostly_numeric(column: NumberColumn) -> bool:
    unreadable = sum(isinstance(value, Unreadable) for value in column.values)
    return len(column.values) - column.values.count(None) > 2 * unreadable


def _seconds_in(heading: str) -> float:
    """Return the seconds in the unit of a heading such as "Duration [h]"."""
    unit = re.search(r"[\[(]\s*(\w+)\s*[])]$", heading)
    if unit and unit[1].lower() not in _SECONDS:
        raise InputError(f"has an unknown unit. Use one of: {', '.join(_SECONDS)}.", heading)
    return _SECONDS[unit[1].lower()] if unit else 1.0
