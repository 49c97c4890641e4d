"""Where an output is found in a solved case."""

import re
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.openfoam.fields import read_field, time_folders
from simcouple_adapters.openfoam.tables import find_table, read_column
from simcouple_adapters.readers.files import read_end, read_text
from simcouple_adapters.readers.outputs import Output, naming_output


class FoamOutput(Output):
    __key_name__ = "simcouple_adapters.FoamOutput"

    function: str | None = None
    """A function object in postProcessing/. `column` is the last unless it is given."""
    rows: str | None = None
    """Only that table's rows which have this word, such as a field's name."""
    field: str | None = None
    """A field at the last time. `reduce` is the mean over its cells unless it is given."""
    patch: str | None = None
    """Take the field on this patch, and not in the cells."""
    component: Literal["x", "y", "z", "magnitude"] | int | None = None
    """Of a vector: x, y, z, magnitude, or a position from 1."""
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

    def read_case(
        self, name: str, run: sc.Run, logs: dict[str, Path], solver: str
    ) -> float | sc.Series:
        if self.field:
            with naming_output(name, f"the field {self.field}"):
                _require_written_at_end(run.workdir, logs[solver])
                values = self._scalars(read_field(run.workdir, self.field, self.patch))
                is_given = "reduce" in self.model_fields_set
                return self.reduced(values) if is_given else float(np.mean(values))
        if self.function:
            with naming_output(name, f"postProcessing/{self.function}"):
                text = read_text(find_table(run.workdir, self.function, self.file))
                values = self._scalars(read_column(text, self.column or -1, self.rows))
                if self.time is None:
                    return self.reduced(values)
                return sc.Series(
                    self._scalars(read_column(text, self.time, self.rows)[:, :1], 1), values
                )
        if self.file:
            return self.read(name, run)
        application = self.log or solver
        log = logs.get(application, run.workdir / f"log.{application}")
        with naming_output(name, log.name):
            return self.from_file(name, log)

    def _scalars(self, values: Array, position: int | None = None) -> list[float]:
        width, component = values.shape[1], position or self.component
        if component == "magnitude":
            values, component = np.linalg.norm(values, axis=1)[:, None], 1
        if width == 1 and component in ("x", "y", "z"):
            raise sc.SimulationError("it is no vector. Give the `column` of that component")
        if component is None and width > 1:
            raise sc.SimulationError("it is a vector. Give a `component`: x, y, z or magnitude")
        index = "xyz".index(component) if isinstance(component, str) else (component or 1) - 1
        if not 0 <= index < width:
            raise sc.SimulationError(f"it has no component {component!r}")
        return list(values[-(self.tail or 0) :, index].tolist())


def _require_written_at_end(case: Path, log: Path) -> None:
    times, folders = re.findall(r"^Time = ([\d.e+-]*\d)", read_end(log), re.M), time_folders(case)
    if times and folders and float(folders[-1].name) < float(times[-1]) * (1 - 1e-5):
        raise sc.SimulationError(
            f"the run ended at {times[-1]}, but its last time folder is {folders[-1].name}. "
            "Make endTime a multiple of writeInterval"
        )
