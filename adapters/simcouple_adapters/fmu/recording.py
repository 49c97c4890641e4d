"""The values of an FMU's variables over time, and the file in which a run hands them on."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from ctypes import c_uint32
from pathlib import Path
from typing import Any

import numpy as np

from simcouple.toolkit import Array

RECORDING_FILE = "simcouple.recording.npz"

_LEAST_EXTRAS, _MOST_EXTRAS = 50_000, 500_000
"""How many values a run records beyond its outputs. More spare reruns, but fill the archive."""
_EXTRAS_PER_SECOND = 250_000
"""A value costs about 0.1 microseconds, so this many slow a run by about 3%."""
_FMI2_TYPES = {"Real": "float64", "Integer": "int32", "Boolean": "int32"}


class _Group:
    """Variables of one type, which one call of the FMU reads into a buffer."""

    def __init__(self, instance: Any, kind: str, variables: list[Any], is_fmi3: bool) -> None:
        self._variables, self._rows = variables, bytearray()
        self._type = np.dtype(kind.lower().removesuffix("ean") if is_fmi3 else _FMI2_TYPES[kind])
        self._size = sum(map(_size_of, variables))
        self._values = (np.ctypeslib.as_ctypes_type(self._type) * self._size)()
        references = (c_uint32 * len(variables))(*(v.valueReference for v in variables))
        self._get = getattr(instance, f"fmi{2 + is_fmi3}Get{kind}")
        self._arguments = [instance.component, references, len(variables), self._values]
        self._arguments += [self._size] * is_fmi3

    def sample(self) -> None:
        self._get(*self._arguments)
        self._rows += self._values

    def columns(self) -> Iterator[tuple[str, Array]]:
        table, start = np.frombuffer(self._rows, self._type).reshape(-1, self._size), 0
        for variable in self._variables:
            column = table[:, start : start + _size_of(variable)]
            yield variable.name, (column != 0) if variable.type == "Boolean" else column
            start += _size_of(variable)


def room_for_extras(seconds: float) -> float:
    """Return how many extra values to record in a run that takes this long."""
    return min(max(seconds * _EXTRAS_PER_SECOND, _LEAST_EXTRAS), _MOST_EXTRAS)


@contextmanager
def recording_extras(
    needed: Collection[str], steps: float, room: float
) -> Iterator[dict[str, Array]]:
    """Make FMPy record other variables than the `needed` ones too, up to `room` values.

    The yielded dict has them after the `with` block. They are read in bulk, since FMPy's own
    recorder would slow a quick FMU severalfold. If the FMU refuses to give them, it stays empty.
    """
    from fmpy import simulation

    groups: dict[tuple[str, bool], _Group] = {}
    original = simulation.Recorder

    class Recorder(original):  # type: ignore[misc, valid-type]
        def sample(self, time: float, force: bool = False) -> None:
            super().sample(time, force)
            try:
                if is_first := len(self.rows) == 1:
                    groups.update(_groups(self.fmu, self.modelDescription, needed, steps, room))
                for (_, varies), group in groups.items():
                    if varies or is_first:
                        group.sample()
            except Exception:
                groups.clear()

    columns: dict[str, Array] = {}
    simulation.Recorder = Recorder if room else original
    try:
        yield columns
    finally:
        simulation.Recorder = original
    columns.update(pair for group in groups.values() for pair in group.columns())


def _groups(
    instance: Any, description: Any, needed: Collection[str], steps: float, room: float
) -> dict[tuple[str, bool], _Group]:
    """Return the extra variables by their type and by whether they vary. Outputs come first."""
    is_fmi3 = description.fmiVersion.startswith("3")
    found: dict[tuple[str, bool], list[Any]] = {}
    structural = (v for v in description.modelVariables if v.causality == "structuralParameter")
    resized = {v.valueReference for v in structural if _is_changed(instance, v)}

    def varies(variable: Any) -> bool:
        return variable.variability not in ("constant", "fixed")

    for v in sorted(description.modelVariables, key=lambda v: (v.causality != "output", varies(v))):
        cost = _size_of(v) * (steps + 1 if varies(v) else 1)
        is_number = v.type not in ("String", "Binary", "Clock") and not getattr(v, "clocks", None)
        is_resized = any(d.valueReference in resized for d in v.dimensions)
        if is_number and not is_resized and v.name not in needed and 0 < cost <= room:
            room -= cost
            kind = v.type.replace("Enumeration", "Int64" if is_fmi3 else "Integer")
            found.setdefault((kind, varies(v)), []).append(v)
    return {key: _Group(instance, key[0], variables, is_fmi3) for key, variables in found.items()}


def _is_changed(instance: Any, parameter: Any) -> bool:
    """Return whether a structural parameter that may size an array differs from its start."""
    if parameter.type != "UInt64" or parameter.shape:
        return True
    return bool(instance.getUInt64([parameter.valueReference])[0] != int(parameter.start))


def _size_of(variable: Any) -> int:
    return int(np.prod(variable.shape)) if variable.shape else 1


def save_recording(path: Path, columns: Mapping[str, Array]) -> None:
    """Save each variable's values, which have a row for each time. Of a constant, one row stays."""
    index, pieces, start = {}, [], 0
    for name, column in columns.items():
        rows = np.asarray(column, float).reshape(len(column), -1)
        rows = rows[:1] if name != "time" and (rows == rows[0]).all() else rows
        index[name] = [start, *rows.shape]
        pieces.append(rows.ravel())
        start += rows.size
    names = np.frombuffer(json.dumps(index).encode(), np.uint8)
    np.savez(path, index=names, values=np.concatenate(pieces))


class Recording:
    """A saved recording: its `times`, and the `names` of the variables that it has."""

    def __init__(self, path: Path) -> None:
        with np.load(path) as saved:
            self._index: dict[str, list[int]] = json.loads(saved["index"].tobytes())
            self._values: Array = saved["values"]
        self.names = self._index.keys()
        start, count, _ = self._index["time"]
        self.times = self._values[start : start + count]

    def column(self, name: str, position: int | None) -> Array:
        """Return a variable's values at the `times`, or those of an array's element."""
        start, count, width = self._index[name]
        values = self._values[start + (position or 0) : start + count * width : width]
        return np.array(np.broadcast_to(values, self.times.shape))
