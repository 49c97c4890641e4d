"""A Dakota analysis driver: its command line, its work directory and its two files."""

import os
import shlex
from collections.abc import Collection, Iterable
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import copy_files, suggest
from simcouple_adapters.command.dakota.options import DriverOptions
from simcouple_adapters.command.dakota.parameters_file import (
    DEFAULT_RESPONSE,
    Declarations,
    as_variables,
    ordered_variables,
    parameters_text,
)
from simcouple_adapters.command.dakota.results_file import read_results
from simcouple_adapters.invocation.command_line import split
from simcouple_adapters.readers.output_files import read_text


class Driver:
    """An analysis driver. Its `lines` are the commands as Dakota would call them.

    `matched` are the files that patterns under `files` found, such as "templatedir/*".
    """

    def __init__(
        self, options: DriverOptions, lines: list[str], folder: Path, matched: list[Path]
    ) -> None:
        self._options = options
        self._command = " ".join(lines[0].strip().splitlines())
        self._work_files = [*options.link_files, *options.copy_files]
        self._matched = matched
        self.declarations = Declarations({}, frozenset())
        self.lines = [self._as_dakota_calls(line.strip(), folder) for line in lines]

    def prepare(self, folder: Path, files: Collection[Path]) -> None:
        """Fill the top of the folder as Dakota fills a work directory. `files` are the solver's."""
        for path in (*self._work_files, *(path for path in self._matched if path in files)):
            if path in self._work_files or not (folder / path.name).exists():
                copy_files(path, folder / path.name)

    def check(self, space: sc.Space) -> None:
        key, flat = "simulator.variables", as_variables(space)
        variables = ordered_variables(self._options.variables, space)
        for name, parameter in flat.items():
            if name.split() != [name] or any(map(self._is_unwritable, parameter.extremes)):
                raise sc.InputError(
                    "a parameters file cannot hold blanks in a name, or an empty value or one with "
                    "a line break or aprepro's quotes. Rename it.",
                    f"parameters.{name}",
                )
        for name in (name for name in variables if name not in flat):
            raise sc.InputError(f"{name!r} is not a parameter. {suggest(name, flat)}", key)
        for name in (name for name in flat if name not in variables):
            raise sc.InputError(f"must list every parameter. Add {name!r}.", key)
        if len(variables) > len(flat):
            raise sc.InputError("has both a vector and an element of it. Keep one.", key)

    def write_parameters(self, run: sc.Run) -> None:
        """Write the parameters file, and remove any results file that was copied."""
        options, number = self._options, run.workdir.name.partition(".")[0]
        for file in (run.workdir / options.parameters_file, run.workdir / options.results_file):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.unlink(missing_ok=True)
        eval_id = int(number) + 1 if number.isdecimal() else 1
        text = parameters_text(options, self.declarations, run.params, self._command, eval_id)
        (run.workdir / options.parameters_file).write_text(text, encoding="utf-8")

    def env(self, run: sc.Run, path: str) -> dict[str, str]:
        """Return the variables that Dakota adds to a driver's environment."""
        options = self._options
        return {
            "DAKOTA_PARAMETERS_FILE": options.parameters_file,
            "DAKOTA_RESULTS_FILE": options.results_file,
            "PATH": f"{run.workdir}{os.pathsep}{path}",
        }

    def results(self, run: sc.Run, scripts: Iterable[Path], exits: list[str]) -> dict[str, float]:
        """Return the values in the results file. `scripts` are those that the command names.

        `exits` tell of nonzero exit statuses, which are mentioned only if there are no results.
        """
        name, before = self._options.results_file, "".join(f"{text}, and " for text in exits)
        if not (run.workdir / name).is_file():
            hint = f". If it expects another response than {DEFAULT_RESPONSE}, set `responses`"
            hint *= not self._options.responses
            raise sc.SimulationError(f"{before}the driver did not write {name}{hint}")
        try:
            found = read_results(read_text(run.workdir / name), self._options)
        except sc.SimulationError as error:
            raise sc.SimulationError(f"{before}{name}: {error}") from None
        if len(found) == 1 and self._is_default_label(next(iter(found)), scripts):
            return {"value": found[DEFAULT_RESPONSE]}
        return found

    def _as_dakota_calls(self, line: str, folder: Path) -> str:
        """Return the line with the two files' names, and with ./ before a program of the study's.

        Dakota needs no ./ because it has the work directory and the study's folder on the PATH.
        """
        program, options = split(line)[0], self._options
        own = (path for path in (*self._work_files, *self._matched) if path.name == program)
        is_own = any(path.is_file() for path in (folder / program, *own))
        if "/" not in program and line.startswith(program) and is_own:
            line = f"./{line}"
        files = {"{PARAMETERS}": options.parameters_file, "{RESULTS}": options.results_file}
        for token, name in files.items():
            line = line.replace(token, shlex.quote(name))
        return line if options.verbatim else f"{line} {shlex.join(files.values())}"

    def _is_unwritable(self, value: object) -> bool:
        is_broken = isinstance(value, str) and value.strip().splitlines() != [value]
        return is_broken or (self._options.aprepro and '"' in str(value))

    def _is_default_label(self, label: str, scripts: Iterable[Path]) -> bool:
        """Return whether the driver has only echoed the default descriptor, and named nothing."""
        if self._options.responses or label != DEFAULT_RESPONSE:
            return False
        return not any(label.encode() in script.read_bytes() for script in scripts)
