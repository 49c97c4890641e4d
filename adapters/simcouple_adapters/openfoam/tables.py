"""The tables that function objects write into postProcessing/."""

import re
from pathlib import Path

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, is_number, suggest
from simcouple_adapters.command.outputs import naturally

_CELL = re.compile(r"(?:[^\s()]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))+")


def find_table(case: Path, function: str, file: str | None) -> Path:
    """The file of a function object, from its latest start."""
    top = case / "postProcessing"
    if not (top / function).is_dir():
        others = (folder.name for folder in sorted(top.glob("*")))
        raise sc.SimulationError(f"no such function object has run. {suggest(function, others)}")
    found = sorted((path for path in (top / function).rglob("*") if path.is_file()), key=naturally)
    latest = [path.name for path in found if path.parent == found[-1].parent]
    wanted = [name for name in latest if file in (None, name, Path(name).stem)]
    if len(wanted) != 1:
        raise sc.SimulationError(f"say which `file` to read. {suggest(file or '', latest)}")
    return found[-1].with_name(wanted[0])


def read_column(text: str, column: str | int) -> Array:
    """Of shape (rows, components), since a cell may hold a vector."""
    header, rows = "", []
    for line in filter(str.strip, text.split("\n")):
        if not line.startswith("#"):
            rows.append(line)
        elif not rows and line.strip("# \t"):
            header = line[1:]
    if not rows:
        raise sc.SimulationError("the table is empty")
    index, part = _place(column, _CELL.findall(header), len(_CELL.findall(rows[0])))
    values = []
    for row in rows:
        cells = _CELL.findall(row)
        numbers = re.findall(r"[^\s()]+", cells[index] if index < len(cells) else "")[part]
        if not numbers or not all(map(is_number, numbers)):
            raise sc.SimulationError(f"{column!r} is not a number in the row {row[:100]!r}")
        values.append(numbers)
    return np.array(values, dtype=float)


def _place(column: str | int, names: list[str], width: int) -> tuple[int, slice]:
    """A cell, and the part of it. A header may name a vector's parts: (total_x total_y total_z)."""
    if isinstance(column, int):
        if abs(column) > width:
            raise sc.SimulationError(f"the table has only {width} columns")
        return (column - 1 if column > 0 else width + column), slice(None)
    places: dict[str, tuple[int, slice]] = {}
    for index, name in enumerate(names):
        parts = name[1:-1].split() if name.startswith("(") else []
        places |= {part: (index, slice(n, n + 1)) for n, part in enumerate(parts)}
        places |= {} if parts else {name: (index, slice(None))}
    if column not in places:
        raise sc.SimulationError(f"there is no column {column!r}. {suggest(column, places)}")
    return places[column]
