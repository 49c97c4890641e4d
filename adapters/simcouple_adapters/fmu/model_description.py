"""An FMU's modelDescription.xml, which lists its capabilities and its variables."""

import re
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import simcouple as sc
from simcouple.toolkit import suggest
from simcouple_adapters.fmu.variables import Variable, element_names
from simcouple_adapters.invocation.vectors import elements_of

_MAX_MB, _MAX_XML_MB = 8192, 256
_MAX_ELEMENTS, _MAX_DEFAULT_SIZE = 100_000, 1000
_ELEMENT = re.compile(r"(.+)\[(\d{1,12}(?:,\d{1,12})*)\]")


class Scalar(NamedTuple):
    """One value of an FMU: the variable `owner`, or its element at `position` if it is an array."""

    variable: Variable
    owner: str
    position: int | None


class ModelDescription:
    """An FMU's capabilities and `variables`. Text arrays, binaries and clocks are left out."""

    def __init__(self, path: Path) -> None:
        import fmpy

        _check_archive(path)
        try:
            found = fmpy.read_model_description(path, validate=False)
        except Exception as error:
            raise sc.InputError(f"its modelDescription.xml cannot be read: {error}") from None
        interface = found.coSimulation or found.modelExchange
        if interface is None:
            raise sc.InputError("is for neither co-simulation nor model exchange. Export it so.")
        self.platforms: list[str] = fmpy.supported_platforms(path)
        self.runs_here = fmpy.platform in self.platforms
        self.has_fixed_step = not getattr(interface, "canHandleVariableCommunicationStepSize", True)
        self.is_single_use = bool(interface.canBeInstantiatedOnlyOncePerProcess)
        self.experiment = {
            key: float(value)
            for key in ("startTime", "stopTime", "stepSize")
            if (value := getattr(found.defaultExperiment, key, None)) is not None
        }
        self._unsupported = {
            v.name: f"an array of type {v.type}" if v.shape else f"of type {v.type}"
            for v in found.modelVariables
            if v.type in ("Binary", "Clock") or (v.shape and v.type == "String")
        }
        usable = (v for v in found.modelVariables if v.name not in self._unsupported)
        self.variables = {v.name: Variable(v) for v in usable}

    def named(self, causality: str) -> list[str]:
        """Return the names of the variables with this causality, such as "output"."""
        return [name for name, v in self.variables.items() if v.causality == causality]

    def find(self, name: str) -> Scalar | None:
        """Return the scalar variable or the array element of this name, if there is one."""
        if name in self.variables:
            return None if self.variables[name].shape else Scalar(self.variables[name], name, None)
        match = _ELEMENT.fullmatch(name)
        if not (match and (array := self.variables.get(match[1]))):
            return None
        index, position = match[2].split(","), 0
        if len(index) != len(array.shape):
            return None
        for number, length in zip(index, array.shape, strict=True):
            if number.startswith("0") or int(number) > length:
                return None
            position = position * length + int(number) - 1
        return Scalar(array.element(position), match[1], position)

    def elements(self, name: str) -> list[str]:
        """Return the names of an array's elements, or [] for a scalar."""
        if name not in self.variables:
            matches = (_ELEMENT.fullmatch(n) for n in self.variables if n.startswith(f"{name}["))
            return [match[0] for match in matches if match and match[1] == name]
        array = self.variables[name]
        if array.size > _MAX_ELEMENTS:
            raise sc.InputError(
                f"{name!r} passes the limit of {_MAX_ELEMENTS:,} elements. Name single ones."
            )
        return element_names(name, array.shape) if array.shape else []

    def by_element(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return parameters or values with each vector spread over its array, row by row."""
        found: dict[str, Any] = {}
        for name, entry in entries.items():
            own = {name: entry}
            if items := elements_of(entry):
                names = sorted(self.elements(name), key=_indices)
                if len(names) != len(items):
                    has = f"{len(names)} elements" if names else "no such array"
                    hint = "" if names or name in self.variables else self.hint(name, [])
                    message = f"is a vector of {len(items)}, but the FMU has {has}. {hint}"
                    raise sc.InputError(message.strip(), f"parameters.{name}")
                own = dict(zip(names, items, strict=True))
            for twice in sorted(own.keys() & found.keys()):
                raise sc.InputError(f"sets {twice} a second time. Keep one.", f"parameters.{name}")
            found |= own
        return found

    def exact_starts(self, others: Collection[str]) -> dict[str, Any]:
        """Return the start values that the FMU uses as they are, but for those of the `others`.

        A small array has a list, and also a value for each element.
        """
        starts: dict[str, Any] = {}
        for name, variable in self.variables.items():
            is_exact = variable.is_settable and not variable.is_guess and name not in others
            if is_exact and not variable.shape:
                starts[name] = variable.start
            elif is_exact and 0 < variable.size <= _MAX_DEFAULT_SIZE:
                starts[name] = [variable.element(i).start for i in range(variable.size)]
                starts |= zip(self.elements(name), starts[name], strict=True)
        return starts

    def settable(self, name: str) -> Variable:
        """Return a variable that a run can set, or raise an `InputError`."""
        found = self.find(name)
        if found and found.variable.is_settable:
            return found.variable
        known = [name for name, variable in self.variables.items() if variable.is_settable]
        if found:
            raise sc.InputError(f"the FMU computes this itself: {name!r}. {suggest(name, known)}")
        raise sc.InputError(f"the FMU has no such parameter: {name!r}. {self.hint(name, known)}")

    def readable(self, name: str) -> Scalar:
        """Return a number that a run can record, or raise an `InputError`."""
        found = self.find(name)
        if found and found.variable.kind is not str and name != "time":
            return found
        known = [n for n, v in self.variables.items() if v.kind is not str and n != "time"]
        raise sc.InputError(f"the FMU has no single number {name!r}. {self.hint(name, known)}")

    def hint(self, name: str, known: list[str]) -> str:
        """Return advice on what to write in place of a name that was not found."""
        stem = name if name in self.variables else name.rpartition("[")[0] or name
        if stem in self._unsupported:
            return f"{stem} is {self._unsupported[stem]}, which is not supported."
        if (array := self.variables.get(stem)) and array.shape:
            last = ",".join(map(str, array.shape))
            ends = [*element_names(stem, (1,) * len(array.shape)), f"{stem}[{last}]"]
        elif not (ends := self.elements(stem)):
            return suggest(name, known)
        return f'{stem} is an array. Name its elements, "{ends[0]}" to "{ends[-1]}".'

    def start_values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values by variable. An array's other elements keep their start values."""
        found: dict[str, Any] = {}
        for name, value in values.items():
            _, owner, position = self.find(name) or (None, name, None)
            if position is None:
                found[owner] = value
                continue
            if owner not in found:
                array = self.variables[owner]
                found[owner] = list(array.start) * (array.size // len(array.start))
            found[owner][position] = value
        return found


def _indices(element: str) -> list[int]:
    return [int(index) for index in element.rpartition("[")[2].rstrip("]").split(",")]


def _check_archive(path: Path) -> None:
    """Refuse a file that is missing, is not an FMU, or unpacks to more than the limit."""
    if not path.is_file():
        beside = sorted(other.name for other in path.parent.glob("*.fmu"))
        raise sc.InputError(f"{path.name!r} does not exist. {suggest(path.name, beside)}")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            xml_size = archive.getinfo("modelDescription.xml").file_size
    except (zipfile.BadZipFile, KeyError, OSError):
        raise sc.InputError(
            f"{path.name} is no FMU, which is a ZIP file with modelDescription.xml at its top."
        ) from None
    if size > _MAX_MB * 2**20 or xml_size > _MAX_XML_MB * 2**20:
        limits = f"{_MAX_MB} MB, or {_MAX_XML_MB} MB for its description"
        raise sc.InputError(f"{path.name} unpacks to more than the limit of {limits}.")
