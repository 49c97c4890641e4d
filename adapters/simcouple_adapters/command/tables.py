"""Columns from a table, whatever its separator and whatever stands above and below it."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence

import simcouple as sc
from simcouple.toolkit import suggest
from simcouple_adapters.command.numbers import is_number

_COMMENT_MARKS = "#%!"
_HEADER_ROWS = 4
"""How far above the first numbers the names may stand: units and rules can lie between."""


def read_columns(text: str, wanted: Sequence[str | int], decimal: str | None) -> list[list[str]]:
    """The cells of each wanted column: by its name, or by its position counted from 1."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"')]
    start, separator, indices = _find_table(lines, wanted, decimal)
    first = _split(lines[start][1], separator)
    columns: list[list[str]] = [[] for _ in wanted]
    for number, line in lines[start:]:
        cells = _split(line, separator)
        # Comments, a repeated header, and footers such as "End" or "Total" are no data.
        is_footer = is_number(first[0]) and cells[0] and not is_number(cells[0])
        if _is_comment(line) or not any(map(is_number, cells)) or (is_footer and indices != [0]):
            continue
        if len(cells) != len(first) and (len(cells) <= max(indices) or separator in " ,"):
            raise sc.SimulationError(
                f"line {number} has {len(cells)} cells where the table has {len(first)}"
            )
        for column, index in zip(columns, indices, strict=True):
            if not is_number(cells[index]):
                raise sc.SimulationError(f"line {number}: {cells[index][:80]!r} is not a number")
            column.append(cells[index])
    return columns


def _find_table(
    lines: list[tuple[int, str]], wanted: Sequence[str | int], decimal: str | None
) -> tuple[int, str, list[int]]:
    """The first data row, the separator, and the wanted columns' indices."""
    above: deque[str] = deque(maxlen=_HEADER_ROWS)
    names: list[str] = []
    for row, (_, line) in enumerate(lines):
        if not _is_comment(line) and re.search(r"\d|nan|inf", line, re.IGNORECASE):
            for separator in _separators(line, decimal):
                cells = _split(line, separator)
                for header in _headers(above, separator, cells, wanted):
                    indices = [_index(column, header) for column in wanted]
                    if all(i is not None and is_number(cells[i]) for i in indices):
                        return row, separator, [i for i in indices if i is not None]
                    names = names or (header if any(map(is_number, cells)) else [])
        above.appendleft(line)
    missing = next((c for c in wanted if _index(c, names) is None), wanted[0])
    if isinstance(missing, str) and names and _index(missing, names) is None:
        raise sc.SimulationError(f"there is no column {missing!r}. {suggest(missing, names)}")
    raise sc.SimulationError(f"no table has numbers in a column {missing!r}")


def _separators(line: str, decimal: str | None) -> Iterator[str]:
    """What may separate this line's cells. A comma only counts in the absence of the others."""
    strong = [mark for mark in "\t;|" if mark in line.strip()]
    yield from strong
    if not strong and decimal != ",":
        yield ","
    yield " "


def _headers(
    above: deque[str], separator: str, cells: list[str], wanted: Sequence[str | int]
) -> Iterator[list[str]]:
    if all(isinstance(column, int) for column in wanted):
        # With no name to go by, a row of the table is one that is mostly numbers.
        if 2 * sum(map(is_number, cells)) >= len(cells) and _is_row(cells, separator):
            yield [""] * len(cells)
        return
    for line in above:
        header = _split(
            line.strip().lstrip(_COMMENT_MARKS) if _is_comment(line) else line, separator
        )
        if len(header) == len(cells):
            yield header


def _is_row(cells: list[str], separator: str) -> bool:
    """Tells data from a title such as "Run 3", and "1,5 2,5" split at its commas."""
    if separator == "," and any(" " in cell and is_number(cell.split()[0]) for cell in cells):
        return False
    return is_number(cells[0]) or separator != " " or sum(map(is_number, cells)) > 1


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
    return line.lstrip()[0] in _COMMENT_MARKS


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # OpenFOAM writes a vector as (x y z), and its header with a name for each component.
        return [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', _unbracketed(line))] or [""]
    cells = line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise sc.SimulationError(f"a line cannot be read: {error}") from None
        if len(cells) == 1 and separator in cells[0] and separator != ",":  # A row quoted whole.
            cells = cells[0].split(separator)
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _unbracketed(line: str) -> str:
    return re.sub(r"(?<!\S)\(+([^()]*\s[^()]*)\)+(?!\S)", r"\1", line) if "(" in line else line
