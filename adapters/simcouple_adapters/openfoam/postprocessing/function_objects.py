"""The tables that function objects write into postProcessing/."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import simcouple as sc
from simcouple.toolkit import is_number, suggest
from simcouple_adapters.openfoam.foam_files import TIME_NAME
from simcouple_adapters.readers.output_files import read_text

_CELL = re.compile(r"(?:[^\s()]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))+")
_PIECE = re.compile(r"[^\s()]+")
_INNERMOST = re.compile(r"\([^()]*\)")
_GAPS = ("", "N/A")
_WORDS = {"true": "1", "false": "0"}
_SUMMANDS = re.compile(r"(\w+)\((pressure[ ,]viscous(?:[ ,]porous)?)\)")
_UNSET = 1e300
"""OpenFOAM writes its largest number where it has no value."""
_OTHER_UNSET = (1e37, 3.40282e37, 1e150)
"""The same in single precision, and its root."""


class Row(NamedTuple):
    """A line of a table, with its columns' names.

    `has_lost_probes` says that the table lacks the column of a probe that lies outside the mesh.
    """

    names: tuple[str, ...]
    line: str
    separator: str | None = None
    has_lost_probes: bool = False

    def cells(self) -> list[str]:
        """Return the cells. Tabs part them where they fit the header, so that one may be empty."""
        if self.separator:
            return [cell.strip() for cell in self.line.split(self.separator)]
        cells = _CELL.findall(self.line) if "(" in self.line else self.line.split()
        if len(cells) != len(self.names) and self.line.count("\t") + 1 == len(self.names):
            return [cell.strip() for cell in self.line.split("\t")]
        return cells


def read_table(
    case: Path, function: str, file: str | None, ended: float | None = None
) -> list[Row]:
    """Return the rows of a function object's table.

    A table over time is joined from all the solver's starts. Of a table that is written anew at
    each time, such as a sampled line, the last one counts, and must be from the time when the run
    `ended`.
    """
    paths = _files(case, function, file)
    written, rows = _time_of(paths[-1]), list(_rows(paths.pop()))
    if rows and _row_time(rows[0]) is None and 0 < written < (ended or 0) * (1 - 1e-5):
        raise sc.SimulationError(
            f"the run ended at {ended:g}, but the table was last written at {written:g}. "
            "Make endTime a multiple of the function object's writeInterval"
        )
    while paths and (not rows or _row_time(rows[0]) is not None):
        earlier, restart = list(_rows(paths.pop())), _row_time(rows[0]) if rows else None
        if not earlier or _row_time(earlier[0]) is None:
            break
        times = ((_row_time(row), row) for row in earlier)
        rows = [r for t, r in times if t is not None and (restart is None or t < restart)] + rows
    return rows


def refuse_mixed_rows(rows: list[Row]) -> None:
    """Raise an error if one time has rows for several fields or patches, as in fieldMinMax."""
    last = [row.cells() for row in rows[-2:] if _row_time(row) is not None]
    if len(last) == 2 and last[0][0] == last[1][0]:
        labels = [
            (a, b) for a, b in zip(*last, strict=False) if a != b and re.match(r"[A-Za-z]", a)
        ]
        for one, other in labels[:1]:
            raise sc.SimulationError(f'it has rows for {one} and {other}. Pick by rows = "{one}"')


def _row_time(row: Row) -> float | None:
    """Return a row's time, if the table is one over time."""
    first = row.line.split(None, 1)[0]
    return float(first) if row.names[:1] in (("Time",), ("time",)) and is_number(first) else None


def _files(case: Path, function: str, file: str | None) -> list[Path]:
    """Return the table's file from each time folder, the earliest first."""
    found = [path for path in _folder(case, function).rglob("*") if path.is_file()]
    if not found:
        raise sc.SimulationError("it has written no file")
    regions = sorted({_time_folder(path).parent.name for path in found})
    if len(regions) > 1:
        raise sc.SimulationError(f'it ran in several regions. Write "{function}/{regions[0]}"')
    found.sort(key=lambda path: (_time_of(path), _table_name(path) != path.name, path))
    latest = [path for path in found if _time_of(path) == _time_of(found[-1])]
    for exact in (p for p in latest if p.name != _table_name(p) and file in (p.name, p.stem)):
        return [exact]
    names = list(dict.fromkeys(map(_table_name, latest)))
    wanted = [name for name in names if file in (None, name, Path(name).stem)]
    if len(wanted) != 1:
        raise sc.SimulationError(f"say which `file` to read. {suggest(file or '', names)}")
    return [path for path in found if _table_name(path) == wanted[0]]


def _folder(case: Path, function: str) -> Path:
    top = case / "postProcessing"
    if (top / function).is_dir():
        return top / function
    regions = sorted(region.name for region in top.glob("*") if (region / function).is_dir())
    if len(regions) > 1:
        raise sc.SimulationError(f'it ran in several regions. Write "{regions[0]}/{function}"')
    if not regions:
        others = (path.name for path in sorted(top.glob("*")))
        raise sc.SimulationError(f"no such function object has run. {suggest(function, others)}")
    return top / regions[0] / function


def _time_folder(path: Path) -> Path:
    return next(
        (folder for folder in path.parents[:2] if TIME_NAME.fullmatch(folder.name)), path.parent
    )


def _time_of(path: Path) -> float:
    name = _time_folder(path).name
    return float(name) if TIME_NAME.fullmatch(name) else 0.0


def _table_name(path: Path) -> str:
    """Return the name of a file's table. A second start writes force_0.dat beside force.dat."""
    first = path.with_name(path.stem.removesuffix(f"_{path.parent.name}") + path.suffix)
    return first.name if first.exists() else path.name


def _rows(path: Path) -> Iterator[Row]:
    separator = "," if path.suffix == ".csv" else None
    comments: list[str] = []
    names: tuple[str, ...] | None = None
    has_lost_probes = False
    for line in filter(str.strip, read_text(path).replace("\r", "").split("\n")):
        if line.lstrip().startswith("#") or (separator and not comments and line[0].isalpha()):
            comments += filter(None, [line.strip("# \t")])
            continue
        # A comment among the rows is a new header only if it begins as the first one does.
        if names is None or (comments and comments[-1].split()[:1] == list(names[:1])):
            names = _names(comments, line, separator)
            has_lost_probes = any("Not Found" in comment for comment in comments) and (
                len(names) <= sum(bool(re.match(r"Probe \d+ \(", c)) for c in comments)
            )
        comments = comments[-1:] if separator else []
        yield Row(names, line, separator, has_lost_probes)


def _names(comments: list[str], row: str, separator: str | None) -> tuple[str, ...]:
    """Return the columns' names from the comments above a row."""
    header = comments[-1] if comments else ""
    if header == "Time" and comments[-2:-1] and comments[-2].startswith("Probe"):
        header = comments[-2].replace("Probe", "Time")  # Their numbers are in the line above.
    if separator:
        return tuple(name.strip() for name in header.split(separator))
    names = _CELL.findall(header)
    by_tabs = [name.strip() for name in header.split("\t")]
    width = len(_CELL.findall(row))
    return tuple(by_tabs if len(names) != width == len(by_tabs) else names)


class _ColumnSpan(NamedTuple):
    """Where a column lies in a row: its `cells`, and the `part` of the numbers in them."""

    cells: range
    part: slice = slice(None)


def read_cell(row: Row, column: str | int, width: int, summed: bool = True) -> list[float] | None:
    """Return the numbers in a row's column, or None for a gap. A full row has `width` cells.

    A cell such as `((pressure) (viscous))` gives the sum of its vectors, unless not `summed`.
    """
    if isinstance(column, int) and row.has_lost_probes and column != 1:
        raise sc.SimulationError(
            "a probe is outside the mesh and its column is left out. "
            'Name the probe by its number, as in column = "0"'
        )
    span, cells = _find_column(column, row.names, width), row.cells()
    text = " ".join(cells[span.cells.start : span.cells.stop])
    pieces = [_WORDS.get(piece, piece) for piece in _PIECE.findall(text)[span.part]]
    is_cut = row.line.count("(") != row.line.count(")") or len(cells) < span.cells.stop
    if is_cut or not pieces or any(piece in _GAPS for piece in pieces):
        return None
    try:
        numbers = list(map(float, pieces))
    except ValueError:
        message = f"{column!r} is not a number in the row {row.line[:100]!r}"
        raise sc.SimulationError(message) from None
    if text.startswith("((") and span.part == slice(None) and summed:
        return _total(numbers, len(_INNERMOST.findall(text)), row.names[span.cells.start :][:1])
    return numbers


def refuse_unset(numbers: Iterable[float]) -> None:
    """Raise an error if a number is OpenFOAM's stand-in for no value."""
    for number in (n for n in numbers if _UNSET <= abs(n) < float("inf") or abs(n) in _OTHER_UNSET):
        raise sc.SimulationError(
            f"it is {number:g}, which OpenFOAM writes where it has no value, "
            "as for a probe outside the mesh or an empty patch"
        )


def _total(numbers: list[float], count: int, name: tuple[str, ...]) -> list[float]:
    """Return the sum of a cell's vectors, such as the pressure force and the viscous force."""
    if not (name and _SUMMANDS.fullmatch(name[0])):
        raise sc.SimulationError("its cell holds several vectors. Give `component` as a position")
    size = len(numbers) // count
    return [sum(numbers[start::size]) for start in range(size)]


@lru_cache(256)
def _find_column(column: str | int, names: tuple[str, ...], width: int) -> _ColumnSpan:
    if isinstance(column, int):
        if abs(column) > width:
            raise sc.SimulationError(f"the table has only {width} columns")
        index = column - 1 if column > 0 else width + column
        return _ColumnSpan(range(index, index + 1))
    spans = dict(_column_spans(names))
    if column not in spans:
        raise sc.SimulationError(f"there is no column {column!r}. {suggest(column, spans)}")
    return spans[column]


def _column_spans(names: tuple[str, ...]) -> Iterator[tuple[str, _ColumnSpan]]:
    """Yield each name that a column may go by. A name that the header spells out comes last."""
    for index, name in enumerate(names):
        stem = name.removesuffix("x")
        if names[index : index + 3] == tuple(stem + axis for axis in "xyz"):
            yield stem.rstrip("_"), _ColumnSpan(range(index, index + 3))
    for index, name in enumerate(names):
        cell = range(index, index + 1)
        if name.startswith("("):  # As in (total_x total_y total_z).
            parts = name[1:-1].split()
            yield name[1:].partition("_")[0], _ColumnSpan(cell)
            yield from ((part, _ColumnSpan(cell, slice(n, n + 1))) for n, part in enumerate(parts))
            continue
        if summands := _SUMMANDS.fullmatch(name):
            yield summands[1], _ColumnSpan(cell)
            for n, part in enumerate(re.split("[ ,]", summands[2])):
                yield f"{summands[1]}({part})", _ColumnSpan(cell, slice(3 * n, 3 * n + 3))
        yield name, _ColumnSpan(cell)
