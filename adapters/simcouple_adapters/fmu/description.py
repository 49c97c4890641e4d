"""What an FMU says of itself."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import simcouple as sc
from simcouple.toolkit import suggest

_MOST_MB, _MOST_XML_MB = 8192, 256
_NO_BOUND = {float: 1e38, int: 2**31 - 1}
"""Tools write their type's largest number where the modeller gave no bound."""
_KINDS: dict[str, type] = {"Real": float, "Float": float, "Boolean": bool, "String": str}


@dataclass(frozen=True)
class Variable:
    """A scalar. A bound may be None. `choices` are those of a boolean or an enumeration."""

    kind: type
    causality: str
    start: Any
    is_settable: bool
    low: Any
    high: Any
    choices: tuple[int, ...]

    def parameter(self) -> object | None:
        """All its values, if the FMU bounds them."""
        if self.choices[1:]:
            start = self.start if self.start in self.choices else None
            return sc.Choice(self.choices, default=start)
        if self.low is None or self.high is None or self.low >= self.high:
            return None
        start = self.start if self.low <= self.start <= self.high else None
        return (sc.Real if self.kind is float else sc.Integer)(self.low, self.high, default=start)

    def refusal(self, value: Any) -> str | None:
        """FMPy would round the value, and few FMUs check their bounds."""
        if self.kind is float and type(value) is int:
            value = float(value)
        if type(value) is not self.kind:
            needs = {float: "numbers", bool: "true or false", str: "text"}
            whole = 'whole numbers: a range needs type = "int"'
            return f"the FMU takes {needs.get(self.kind, whole)}, not {value!r}."
        if self.choices and value not in self.choices:
            return f"the FMU takes one of {list(self.choices)}, not {value!r}."
        if self.low is not None and value < self.low:
            return f"the FMU takes nothing below {self.low!r}. Raise {value!r}."
        if self.high is not None and value > self.high:
            return f"the FMU takes nothing above {self.high!r}. Lower {value!r}."
        return None


class Description:
    def __init__(self, path: Path) -> None:
        import fmpy

        _refuse_odd_archive(path)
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
        scalars = (v for v in found.modelVariables if v.type not in ("Binary", "Clock"))
        self.variables = {v.name: _variable(v) for v in scalars if not v.dimensions}

    def named(self, causality: str) -> list[str]:
        return [name for name, v in self.variables.items() if v.causality == causality]

    def settable(self, name: str) -> Variable:
        known = [name for name, variable in self.variables.items() if variable.is_settable]
        if name not in known:
            why = "computes this itself" if name in self.variables else "has no such parameter"
            raise sc.InputError(f"the FMU {why}: {name!r}. {suggest(name, known)}")
        return self.variables[name]

    def check_readable(self, name: str) -> None:
        known = [n for n, v in self.variables.items() if v.kind is not str and n != "time"]
        if name not in known:
            raise sc.InputError(f"the FMU has no single number {name!r}. {suggest(name, known)}")


def _refuse_odd_archive(path: Path) -> None:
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
    if size > _MOST_MB * 2**20 or xml_size > _MOST_XML_MB * 2**20:
        limits = f"{_MOST_MB} MB, or {_MOST_XML_MB} MB for its description"
        raise sc.InputError(f"{path.name} unpacks to more than the limit of {limits}.")


def _variable(found: Any) -> Variable:
    kind, declared = _KINDS.get(found.type.rstrip("2346"), int), found.declaredType

    def read(text: Any) -> Any:
        return text in ("true", "1", True) if kind is bool else kind(text)

    def bound(key: str) -> Any:
        text = (
            getattr(found, key) if getattr(found, key) is not None else getattr(declared, key, None)
        )
        return read(text) if text is not None and abs(read(text)) < _NO_BOUND[kind] else None

    try:
        start = None if found.start is None else read(found.start)
        low, high = (bound("min"), bound("max")) if kind in _NO_BOUND else (None, None)
        items = [int(item.value) for item in getattr(declared, "items", None) or ()]
    except ValueError as error:
        raise sc.InputError(f"the FMU's variable {found.name!r} is malformed: {error}.") from None
    is_settable = start is not None and found.variability != "constant"
    choices = (False, True) if kind is bool else tuple(items)
    return Variable(kind, found.causality, start, is_settable, low, high, choices)
