"""The tables that function objects write into postProcessing/."""

import re
from pathlib import Path

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, is_number, suggest
from simcouple_adapters.readers.files import naturally

_CELL = re.compile(r"(?:[^\s()]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))+")


def find_table(case: Path, function: str, file: str | None) -> Path:
    """The file of a function object, from its latest start."""
    top = case / "postProcessing"
    in_regions = [region / function for region in top.glob("*") if (region / function).is_dir()]
    folder = in_regions[0] if len(in_regions) == 1 else top / function
    if not folder.is_dir():
        others = (path.name for path in sorted(top.glob("*")))
        raise sc.SimulationError(f"no such function object has run. {suggest(function, others)}")
    found = sorted((path for path in folder.rglob("*") if path.is_file()), key=naturally)
    latest = [path.name for path in found if path.parent == found[-1].parent]
    wanted = [name for name in latest if file in (None, name, Path(name).stem)]
    if len(wanted) != 1:
        raise sc.SimulationError(f"say which `file` to read. {suggest(file or '', latest)}")
    return found[-1].with_name(wanted[0])


def read_column(text: str, column: str | int, word: str | None = None) -> Array:
    """Of shape (rows, components), since a cell may hold a vector."""
    header, rows = "", []
    for line in filter(str.strip, text.split("\n")):
        if not line.startswith("#"):
            rows.append(line)
        elif not rows and line.strip("# \t"):
            # Probes have their numbers in the line above the lone word Time.
            is_probes = line[1:].split() == ["Time"] and header.split()[:1] == ["Probe"]
            header = header.replace("Probe", "Time") if is_probes else line[1:]
    rows = [row for row in rows if word is None or word in row.split()]
    if not rows:
        raise sc.SimulationError(f"the table has no rows{f' with {word!r}' * bool(word)}")
    index, part = _place(column, _CELL.findall(header), len(_CELL.findall(rows[0])))
    values = []
    for row in rows:
        cells = _CELL.findall(row)
        numbers = re.findall(r"[^\s()]+", cells[index] if index < len(cells) else "")[part]
        numbers = [{"true": "1", "false": "0"}.get(number, number) for number in numbers]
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
