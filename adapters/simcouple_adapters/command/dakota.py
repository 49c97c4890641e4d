"""Dakota's way of calling an analysis driver: a parameters file in, a results file out."""

import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Literal, Self

from pydantic import model_validator

import simcouple as sc
from simcouple.toolkit import Params, is_number, parse_numbers, suggest
from simcouple_adapters.launching.steps import Lines, split
from simcouple_adapters.readers.files import read_text

_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


class DriverOptions(sc.Options):
    protocol: Literal["dakota"] | None = None
    """`dakota`: the command is an analysis driver. The options below are for that."""
    responses: Lines = []  # noqa: RUF012
    """The names of the driver's results, in its order. Default: its labels, or `value`."""
    variables: Lines = []  # noqa: RUF012
    """The order of the parameters in their file. Default: as Dakota would group them."""
    derivative_variables: Lines | None = None
    """Those that the file lists as such. Default: all real ones that are no choice."""
    parameters_file: str = "params.in"
    """Its name in the run's folder."""
    results_file: str = "results.out"
    """Its name in the run's folder."""
    aprepro: bool = False
    """Write the parameters as { name = value }."""
    labeled: bool = False
    """Find the results by their labels, and not by their order."""
    verbatim: bool = False
    """Do not add the two files' names to the command."""
    analysis_components: Lines = []  # noqa: RUF012
    """Text for the driver, at the end of the parameters file."""

    @model_validator(mode="after")
    def _check_driver(self) -> Self:
        for key in DriverOptions.model_fields:
            if key in self.model_fields_set and key != "protocol" and not self.protocol:
                raise sc.InputError('is for a Dakota driver. Add protocol = "dakota".', key)
        for key in ("parameters_file", "results_file"):
            path = PurePath(getattr(self, key))
            if path.is_absolute() or ".." in path.parts or not path.name:
                raise sc.InputError("must lie in the run's folder, or runs would share it.", key)
        if self.parameters_file == self.results_file:
            raise sc.InputError("must differ from parameters_file.", "results_file")
        for key, names in ("responses", self.responses), ("variables", self.variables):
            if len(set(names)) < len(names):
                raise sc.InputError("has a name twice. Remove one.", key)
        if any(name.split() != [name] for name in self.responses):
            raise sc.InputError('must list names without blanks: ["a", "b"].', "responses")
        return self


class Driver:
    def __init__(self, options: DriverOptions, lines: list[str], folder: Path) -> None:
        self._options = options
        self._program = split(lines[0])[0]
        self.lines = [self._called(line.strip(), folder) for line in lines]

    def check(self, space: sc.Space) -> None:
        key, variables = "simulator.variables", self._options.variables
        for name, parameter in space.items():
            values = parameter.extremes
            if name.split() != [name] or any(map(self._is_unwritable, values)):
                raise sc.InputError(
                    "a parameters file cannot hold blanks in a name, or an empty value or one with "
                    "a line break or aprepro's quotes. Rename it.",
                    f"parameters.{name}",
                )
        for name in (name for name in variables if name not in space):
            raise sc.InputError(f"{name!r} is no parameter. {suggest(name, space)}", key)
        for name in (name for name in space if name not in variables):
            raise sc.InputError(f"must list every parameter. Add {name!r}.", key)

    def begin(self, run: sc.Run, path: str) -> dict[str, str]:
        """Write the parameters file, and return the driver's environment."""
        options, number = self._options, run.workdir.name
        parameters, results = (
            run.workdir / n for n in (options.parameters_file, options.results_file)
        )
        for file in (parameters, results):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.unlink(missing_ok=True)
        entries = self._entries(run.params, int(number) + 1 if number.isdecimal() else 1)
        lines = (_aprepro(*entry) if options.aprepro else _standard(*entry) for entry in entries)
        parameters.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return {
            "DAKOTA_PARAMETERS_FILE": options.parameters_file,
            "DAKOTA_RESULTS_FILE": options.results_file,
            "PATH": f"{run.workdir}{os.pathsep}{path}",
        }

    def results(self, run: sc.Run) -> dict[str, float]:
        name = self._options.results_file
        if not (run.workdir / name).is_file():
            raise sc.SimulationError(f"the driver did not write {name}")
        try:
            return self._named(_labelled_values(read_text(run.workdir / name)))
        except sc.SimulationError as error:
            raise sc.SimulationError(f"{name}: {error}") from None

    def _called(self, line: str, folder: Path) -> str:
        """Dakota has the study's folder on the PATH."""
        program, options = split(line)[0], self._options
        if "/" not in program and line.startswith(program) and (folder / program).is_file():
            line = f"./{line}"
        files = {"{PARAMETERS}": options.parameters_file, "{RESULTS}": options.results_file}
        for token, name in files.items():
            line = line.replace(token, shlex.quote(name))
        return line if options.verbatim else f"{line} {shlex.join(files.values())}"

    def _is_unwritable(self, value: object) -> bool:
        is_broken = isinstance(value, str) and value.strip().splitlines() != [value]
        return is_broken or (self._options.aprepro and '"' in str(value))

    def _entries(self, params: Params, number: int) -> Iterator[tuple[str, object, bool]]:
        """Each line's tag and value, and whether it is a count."""
        names, options = self._options.variables, self._options
        continuous = [i for i, n in enumerate(names) if n in (options.derivative_variables or ())]
        sections: dict[str, list[tuple[str, object]]] = {
            "variables": [(name, params[name]) for name in names],
            "functions": [
                (f"ASV_{i}:{name}", 1) for i, name in enumerate(options.responses or ["value"], 1)
            ],
            "derivative_variables": [
                (f"DVV_{i}:{names[index]}", index + 1) for i, index in enumerate(continuous, 1)
            ],
            "analysis_components": [
                (f"AC_{i}:{self._program}", text)
                for i, text in enumerate(options.analysis_components, 1)
            ],
        }
        for title, entries in sections.items():
            yield title, len(entries), True
            yield from ((tag, value, False) for tag, value in entries)
        yield "eval_id", number, True
        yield "metadata", 0, True

    def _named(self, found: list[tuple[float, str | None]]) -> dict[str, float]:
        names, labels = self._options.responses, [label for _, label in found]
        by_label = {label: value for value, label in found if label}
        if not names and found and len(by_label) == len(found):
            return by_label
        if len(found) != len(names or ["value"]):
            expected = ", ".join(names) or "one. Name them all as `responses`"
            raise sc.SimulationError(f"it has {len(found)} values, where these are due: {expected}")
        if self._options.labeled:
            for name in (name for name in names if name not in by_label):
                raise sc.SimulationError(f"no value is labelled {name!r}")
            return by_label or {"value": found[0][0]}
        if labels != names and set(labels) == set(names):  # Dakota would swap them in silence.
            raise sc.SimulationError(
                f"its labels come in the order {', '.join(by_label)}. List `responses` so, or set "
                "labeled = true"
            )
        return {name: value for name, (value, _) in zip(names or ["value"], found, strict=True)}


def variable_lists(space: sc.Space) -> dict[str, list[str]]:
    """Free parameters as design variables, then fixed ones as state variables, each by type."""

    def group(name: str) -> tuple[bool, int]:
        parameter = space[name]
        if isinstance(parameter, sc.Choice):
            kinds = [type(choice) for choice in parameter.choices]
            return False, 2 if str in kinds else 3 if float in kinds else 1
        return isinstance(parameter, sc.Fixed), {float: 0, str: 2}.get(type(parameter.typical), 1)

    names = sorted(space, key=group)
    return {"variables": names, "derivative_variables": [n for n in names if group(n)[1] == 0]}


def _text(value: object) -> str:
    if isinstance(value, float):  # Dakota's 16 digits, unless they would change the value.
        return text if float(text := f"{value:.15e}") == value else f"{value:.16e}"
    return str(int(value) if isinstance(value, bool) else value)


def _standard(tag: str, value: object, is_count: bool) -> str:
    return f"{_text(value):>43} {tag}"


def _aprepro(tag: str, value: object, is_count: bool) -> str:
    tag = _APREPRO_TAGS[tag] if is_count else tag
    text = f'{"":21}"{value}"' if isinstance(value, str) else f"{_text(value):>22}"
    return f"{'':20}{{ {tag}{' ' * (15 - len(tag.encode()))} = {text} }}"


def _labelled_values(text: str) -> list[tuple[float, str | None]]:
    """The values before any gradient or Hessian, which is never asked for."""
    if text.lstrip()[:4].lower() == "fail":
        raise sc.SimulationError(f"the driver says: {' '.join(text.strip()[:200].split())}")
    numbers: list[str] = []
    labels: list[str | None] = []
    for word in re.split(r"(?<!\S)\[", text, maxsplit=1)[0].split():
        if is_number(word):
            numbers.append(word)
            labels.append(None)
        elif labels and labels[-1] is None:
            labels[-1] = word
        else:
            raise sc.SimulationError(f"{word[:80]!r} stands where a number is due")
    return list(zip(parse_numbers(numbers), labels, strict=True))
