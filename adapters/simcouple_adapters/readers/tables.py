"""Columns from a table, whatever its separator and whatever stands above and below it."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import simcouple as sc
from simcouple.toolkit import is_number, suggest
from simcouple_adapters.readers.records import COMMENT_MARKS, records

_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|(?:VALUE|REF|NUM|NULL)!|NAME\?)")
_QUOTED = re.compile(r'"[^"]*"')
_HEADER_ROWS = 4
"""How far above the first numbers the names may stand: units and rules can lie between."""


class _Layout(NamedTuple):
    """`begins` is the row after the header, and `sample` the first row that fits it."""

    begins: int
    sample: list[str]
    separator: str
    header: list[str]


def read_columns(text: str, wanted: Sequence[str | int], decimal: str | None) -> list[list[str]]:
    """The cells of each wanted column: by its name, or by its position counted from 1."""
    lines = [(n, line) for n, line in records(text) if line.strip(' \t;,|"')]
    begins, sample, separator, header = _find_table([line for _, line in lines], wanted, decimal)
    indices = [_index(column, header) or 0 for column in wanted]
    starts_with_numbers = is_number(sample[0])
    columns: list[list[str]] = [[] for _ in wanted]
    for number, line in lines[begins:]:
        cells = _split(line, separator)
        # Comments, a repeated header, and footers such as "End" or "Total" are no data.
        is_footer = starts_with_numbers and cells[0][:1].isalpha() and not is_number(cells[0])
        # Where rows begin with a label, a full one is data even if a word stands for its number.
        is_labelled = not starts_with_numbers and len(cells) == len(header) and cells != header
        has_data = any(map(_is_data, cells)) or (is_labelled and separator != " " and columns[0])
        is_numbered = is_labelled and re.fullmatch(r"#\d+", cells[0])
        if (_is_comment(line) and not is_numbered) or is_footer or not has_data:
            continue
        if len(cells) < len(header) or len(_trimmed(cells)) > len(header):
            raise sc.SimulationError(
                f"line {number} has {len(cells)} cells where the table has {len(header)}"
            )
        for column, index in zip(columns, indices, strict=True):
            if not is_number(cells[index]):
                raise sc.SimulationError(f"line {number}: {cells[index][:80]!r} is not a number")
            column.append(cells[index])
    return columns


def _find_table(lines: list[str], wanted: Sequence[str | int], decimal: str | None) -> _Layout:
    names: list[str] = []
    for layout in _layouts(lines, decimal, named=any(isinstance(c, str) for c in wanted)):
        if all(_index(column, layout.header) is not None for column in wanted):
            return layout
        names = names or layout.header
    missing = next(column for column in wanted if _index(column, names) is None)
    if isinstance(missing, str) and names:
        raise sc.SimulationError(f"there is no column {missing!r}. {suggest(missing, names)}")
    raise sc.SimulationError(f"no table has numbers in a column {missing!r}")


def _layouts(lines: list[str], decimal: str | None, named: bool) -> Iterator[_Layout]:
    """Every way in which a table could begin, from the top down."""
    for row, line in enumerate(lines):
        if _is_comment(line) or not re.search(r"\d|nan|inf", line, re.IGNORECASE):
            continue
        separators = list(_separators(line, decimal))
        headed = [] if named else [s for s in separators if _has_header(lines, row, s)]
        for separator in dict.fromkeys([*headed, *separators]):
            cells = _split(line, separator)
            if named and any(map(is_number, cells)):
                yield from _headed(lines, row, cells, separator)
            elif not named and (
                _is_row(_trimmed(cells), separator, line)
                or (separator in headed and _is_like_next(lines, row, separator))
            ):
                width = len(cells if separator in headed else _trimmed(cells))
                yield _Layout(row, cells, separator, [""] * width)


def _has_header(lines: list[str], row: int, separator: str) -> bool:
    """Whether the line above has a name for each of the row's cells."""
    if not row or separator == " ":
        return False
    names = _split(lines[row - 1], separator)
    fits = len(names) == len(_split(lines[row], separator))
    return fits and all(name and not is_number(name) for name in names)


def _is_like_next(lines: list[str], row: int, separator: str) -> bool:
    """Whether the row has numbers, and the next one has them in the same columns."""
    cells, *following = (_split(line, separator) for line in lines[row : row + 2])
    numeric = [index for index, cell in enumerate(cells) if is_number(cell)]
    alike = (other for other in following if numeric and len(other) == len(cells))
    return any(all(is_number(other[index]) for index in numeric) for other in alike)


def _headed(lines: list[str], row: int, cells: list[str], separator: str) -> Iterator[_Layout]:
    for above in reversed(range(max(0, row - _HEADER_ROWS), row)):
        header = _trimmed(_split(lines[above].lstrip(" " + COMMENT_MARKS), separator))
        fits = len(header) == len(cells) or (separator != " " and len(header) > 1)
        if fits and not all(map(is_number, header)):
            yield _Layout(above + 1, cells, separator, header)


def _separators(line: str, decimal: str | None) -> Iterator[str]:
    """What may separate this line's cells, the likeliest first."""
    bare = _QUOTED.sub('""', line).strip()
    marks = [mark for mark in "\t;|" if mark in line.strip()]
    # A mark inside quotes is text, unless the row is quoted whole.
    yield from (mark for mark in marks if mark in bare or not bare.strip('",'))
    if "," in line and (decimal != "," or '"' in line):
        yield ","
    yield " "


def _is_row(cells: list[str], separator: str, line: str) -> bool:
    """With no name to go by: tells data from "Run 3", and from "1,5 2,5" cut at its commas."""
    numbers = sum(map(is_number, cells))
    if separator == "," and re.search(r"\d\s+[-+]?\d", _QUOTED.sub('""', line)):
        return False
    return 2 * numbers >= len(cells) and (is_number(cells[0]) or separator != " " or numbers > 1)


def _is_data(cell: str) -> bool:
    return is_number(cell) or cell.startswith("***")  # Fortran's way to say that it did not fit.


def _index(column: str | int, header: list[str]) -> int | None:
    if isinstance(column, int):
        index = column - 1 if column > 0 else len(header) + column
        return index if 0 <= index < len(header) else None
    for normal in (str.strip, lambda name: " ".join(name.casefold().split())):
        found = [index for index, name in enumerate(header) if normal(name) == normal(column)]
        if len(found) > 1:
            raise sc.SimulationError(
                f"{len(found)} columns are called {column!r}. Give its position"
            )
        if found:
            return found[0]
    return None


def _is_comment(line: str) -> bool:
    return line.lstrip()[0] in COMMENT_MARKS and not _SPREADSHEET_ERROR.match(line)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # OpenFOAM writes a vector as (x y z), and its header with a name for each component.
        return [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', _unbracketed(line))] or [""]
    cells = line.split(separator)
    if '"' in line:
        csv.field_size_limit(max(csv.field_size_limit(), len(line)))
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise sc.SimulationError(f"a line cannot be read: {error}") from None
        if len(cells) == 1 and separator in cells[0] and separator != ",":  # A row quoted whole.
            cells = cells[0].split(separator)
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that a separator at the end of a line leaves."""
    return cells[: max((index for index, cell in enumerate(cells) if cell), default=0) + 1]


def _unbracketed(line: str) -> str:
    return re.sub(r"(?<!\S)\(+([^()]*\s[^()]*)\)+(?!\S)", r"\1", line) if "(" in line else line
