"""The specification of one output of an OpenFOAM case."""

import math
from collections.abc import Iterable
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.openfoam.postprocessing.function_objects import (
    Row,
    read_cell,
    read_table,
    refuse_mixed_rows,
    refuse_unset,
)
from simcouple_adapters.openfoam.postprocessing.solved_case import SolvedCase
from simcouple_adapters.readers.output_spec import Output, naming_output

Component = Literal[
    "x", "y", "z", "xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz", "magnitude"
]
_SYMMETRIC = ["xx", "xy", "xz", "yy", "yz", "zz"]
_COMPONENTS = {2: ["x", "y"], 3: ["x", "y", "z"], 6: _SYMMETRIC}
_COMPONENTS[9] = [row + column for row in "xyz" for column in "xyz"]


class FoamOutput(Output):
    """One of the simulator's `outputs`, from a function object, a field, a log or a file."""

    __key_name__ = "simcouple_adapters.FoamOutput"

    function: str | None = None
    """A function object in postProcessing/. `column` is the last unless it is given."""
    rows: str | None = None
    """Only that table's rows which have this word, such as a field's name."""
    field: str | None = None
    """A field at the last time. `reduce` is the mean over its cells unless it is given."""
    patch: str | None = None
    """Take the field on this patch, and not in the cells."""
    component: Component | int | None = None
    """Of a vector or tensor: x, y, z, xx to zz, magnitude, or a position from 1."""
    log: str | None = None
    """The application in whose log `regex` looks. Default: the solver."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        given = [key for key in ("function", "field", "regex", "log") if getattr(self, key)]
        if not (given or self.file):
            raise sc.InputError("needs a function, a field, a regex for the log, or a file.")
        if len(given) > 1 and given != ["regex", "log"]:
            raise sc.InputError(f"has both {given[0]} and {given[1]}. Keep one.")
        if self.patch and not self.field:
            raise sc.InputError("needs field beside it.", "patch")
        if self.component is not None and not (self.field or self.function):
            raise sc.InputError("needs field or function beside it.", "component")
        return self

    def read_case(self, name: str, run: sc.Run, solved: SolvedCase) -> float | sc.Series:
        if self.field:
            with naming_output(name, f"the field {self.field}"):
                values = self._scalars(solved.field(self.field, self.patch))[-(self.tail or 0) :]
                is_given = "reduce" in self.model_fields_set
                return self.reduced(values) if is_given else float(np.mean(values))
        if self.function:
            with naming_output(name, f"postProcessing/{self.function}"):
                return self._from_table(
                    read_table(solved.case, self.function, self.file, solved.ended)
                )
        if self.file:
            found = self.read(name, run)
            with naming_output(name, self.file):
                if "postProcessing" in self.file:
                    refuse_unset(found.values if isinstance(found, sc.Series) else [found])
            return found
        logs = solved.logs_of(self.log)
        with naming_output(name, logs[0].name):
            return self.from_file(name, *logs)

    def reduced(self, values: Iterable[float]) -> float:
        """Reduce the values. A table that is read as a `file` may hold unset ones too."""
        if self.column is not None and "postProcessing" in (self.file or ""):
            values = list(values)
            refuse_unset({"last": values[-1:], "first": values[:1]}.get(self.reduce, values))
        return super().reduced(values)

    def _from_table(self, table: list[Row]) -> float | sc.Series:
        """Return the output in a table. Gaps are skipped, except in the row that "last" needs."""
        rows = [row for row in table if self.rows is None or self.rows in row.line.split()]
        if not rows:
            having = f" with {self.rows!r}" * bool(self.rows)
            raise sc.SimulationError(f"the table has no rows{having}")
        refuse_mixed_rows(rows)
        width, column = max(len(row.cells()) for row in (rows[0], rows[-1])), self.column or -1
        is_last = self.reduce == "last" and self.time is None
        rows = rows[-1:] if is_last else rows[-(self.tail or 0) :]
        cells = [read_cell(row, column, width, not isinstance(self.component, int)) for row in rows]
        if cells[-1] is None and (self.reduce == "last" or not any(cells)):
            raise sc.SimulationError(f"{column!r} has no value in the row {rows[-1].line[:100]!r}")
        filled = [(row, cell) for row, cell in zip(rows, cells, strict=True) if cell]
        filled = filled[:1] if self.reduce == "first" else filled
        refuse_unset([number for _, cell in filled for number in cell])
        if len({len(cell) for _, cell in filled}) > 1:
            raise sc.SimulationError("its rows hold both numbers and vectors. Pick some by `rows`")
        values = self._scalars(np.array([cell for _, cell in filled]))
        if self.time is None:
            return self.reduced(values)
        times = [(read_cell(row, self.time, width) or [math.nan])[0] for row, _ in filled]
        return sc.Series(times, values)

    def _scalars(self, values: Array) -> list[float]:
        """Return the chosen `component` of each row of `values`."""
        width, component = values.shape[1], self.component
        names = _COMPONENTS.get(width, [])
        if component == "magnitude":  # A symmetric tensor lists each shear component once.
            weights = [1 + (a != b) for a, b in map(tuple, _SYMMETRIC)] if width == 6 else 1
            return list(np.sqrt((np.square(values) * weights).sum(axis=1)).tolist())
        if width == 1 and isinstance(component, str):
            raise sc.SimulationError("it is no vector. Give the `column` of that component")
        if isinstance(component, str) and width == 6:
            component = "".join(sorted(component))  # type: ignore[assignment]
        if width > 1 and not isinstance(component, int) and component not in names:
            kind, choices = "tensor" if width > 3 else "vector", ", ".join(names or ["a position"])
            raise sc.SimulationError(f"it is a {kind}. Give a `component`: {choices} or magnitude")
        index = names.index(component) if isinstance(component, str) else (component or 1) - 1
        if not 0 <= index < width:
            raise sc.SimulationError(f"it has no component {component!r}")
        return list(values[:, index].tolist())
