"""The search for a table's separator and header, in text that may hold much else.

The first table that has all the wanted columns is taken. If there is none, the row that looks most
like a header is taken, so that the caller can say which column is missing, or do without it.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from simcouple.util.errors import InputError
from simcouple.util.number_parsing import is_number
from simcouple.util.tables.rows import (
    COMMENT_MARKS,
    Record,
    Row,
    is_numeric,
    split_cells,
    split_rows,
    starts_with_comment_mark,
    trimmed,
)

_SEPARATORS = ("\t", ";", ",", "|", " ")
SEARCHED_ROWS = 200
"""How many rows are scored as headers. More allow a longer preamble, and take longer."""
_HEADER_DISTANCE = 4
"""How far above the first numbers the names may stand, since units and rules can lie between."""
_QUOTED = re.compile(r'"[^"]*"')


class Header(NamedTuple):
    """A table's column names and separator. `number` is the last line before the table's rows."""

    names: list[str]
    separator: str
    number: int


def find_header(
    records: list[Record],
    columns: Sequence[str | int],
    given: Sequence[str] | None,
    decimal: str | None,
) -> Header:
    """Return the header of a text's table. With `given` names, only the separator is sought."""
    if columns and not given and (found := _first_header_with(columns, records, decimal)):
        return found
    if any("\0" in text for _, text in records):
        raise InputError("is not a table. Save it as .csv or .xlsx.")
    heads = {s: split_rows(records[:SEARCHED_ROWS], s, len(given or "?")) for s in _SEPARATORS}
    if given:
        best = max(heads, key=lambda s: sum(len(row.cells) == len(given) for row in heads[s]))
        return Header([*given], best, 0)
    wanted = [column for column in columns if isinstance(column, str)]
    if columns and not wanted:  # A guess could take the first row of numbers for the header.
        raise InputError(f"no table has numbers in a column {columns[-1]}")
    scored = (likeliest_header(rows, separator, wanted) for separator, rows in heads.items())
    return max(scored, key=lambda pair: pair[0])[1]


def _first_header_with(
    columns: Sequence[str | int], records: list[Record], decimal: str | None
) -> Header | None:
    """Return the header of the first table that has all these columns, and numbers below it."""
    names = [column for column in columns if isinstance(column, str)]
    for name in names:  # This spares a slow search through a long text that cannot succeed.
        word = max(re.findall(r"\w+", name.casefold()), key=len, default="")
        if not any(word in text.casefold() for _, text in records):
            return None
    candidates = _named_headers if names else _unnamed_headers
    for index, (_, text) in enumerate(records):
        if re.search(r"\d|nan|inf", text, re.IGNORECASE) and not starts_with_comment_mark(text):
            for header in candidates(records, index, list(_separators(text, decimal))):
                if all(column_index(column, header.names) is not None for column in columns):
                    return header
    return None


def likeliest_header(
    rows: list[Row], separator: str, wanted: Collection[str]
) -> tuple[tuple[int, ...], Header]:
    """Return the score and the header of the row that looks most like one. The first wins a tie.

    A header has the `wanted` names, stands above numbers of its own width, and is no numbers.
    """
    known = set(map(folded, wanted))

    def scored(index: int) -> tuple[tuple[int, ...], Header]:
        below = [row.cells for row in rows[index + 1 : index + _HEADER_DISTANCE]]
        names = _names(rows[index].cells, separator, len(trimmed(below[0])) if below else 0)
        fitting = [cells for cells in below if len(trimmed(cells)) <= len(names) <= len(cells)]
        has_data = len(names) > 1 and any(any(map(is_numeric, cells)) for cells in fitting)
        matches = sum(folded(name) in known or without_unit(name) in known for name in names)
        is_text = not any(map(is_numeric, names))
        score = matches > 0, has_data, matches, is_text, sum(map(bool, names))
        return score, Header(names, separator, rows[index].number)

    candidates = map(scored, range(min(len(rows), SEARCHED_ROWS)))
    return max(candidates, key=lambda pair: pair[0], default=((), Header([], separator, 0)))


def column_index(column: str | int, names: list[str]) -> int | None:
    """Return the index of a column that is given by its name, or by its position from 1."""
    if isinstance(column, int):
        index = column - 1 if column > 0 else len(names) + column
        return index if 0 <= index < len(names) else None
    spellings: list[Callable[[str], object]] = [
        str.strip,
        lambda name: name.casefold().split(),
        lambda name: name.lstrip(COMMENT_MARKS + " ") or name,
    ]
    for spelling in spellings:
        found = [index for index, name in enumerate(names) if spelling(name) == spelling(column)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are called {column!r}. Give its position")
        if found:
            return found[0]
    return None


def folded(name: object) -> str:
    """Return a name without case, blanks, hyphens and underscores, for a lenient comparison."""
    return re.sub(r"[\s_\-\u200b]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def without_unit(name: object) -> str:
    """Return the `folded` name without a trailing unit such as [mm] or (J)."""
    return re.sub(r"(?<=.)(\[[^][]*\]|\([^()]*\))$", "", folded(name))


def _names(cells: Sequence[object], separator: str, width_below: int) -> list[str]:
    """Return a row's cells as column names, without the mark that makes a header a comment."""
    first, *others = map(str, cells)
    bare = first.lstrip(COMMENT_MARKS + " ")
    is_only_mark = first and not bare and others and all(others)
    if is_only_mark and (separator == " " or width_below < len(cells)):  # Else # heads a column.
        return others
    return trimmed([bare.strip('"') if bare and bare != first else first, *others])


def _separators(text: str, decimal: str | None) -> Iterator[str]:
    """Yield what may separate the cells of this record, the likeliest first."""
    bare = _QUOTED.sub('""', text).strip()
    # A mark inside quotes is text, unless the whole row is in quotes.
    yield from (mark for mark in "\t;|" if mark in (bare if bare.strip('",') else text.strip()))
    if "," in text and (decimal != "," or '"' in text):
        yield ","
    yield " "


def _named_headers(records: list[Record], index: int, separators: list[str]) -> Iterator[Header]:
    """Yield the rows above this record that could name its columns, the nearest first."""
    for separator in separators:
        cells = split_cells(records[index][1], separator)
        above = records[max(0, index - _HEADER_DISTANCE) : index]
        for number, text in reversed(above) if any(map(is_number, cells)) else ():
            heading = split_cells(re.sub(rf'^[ {COMMENT_MARKS}]+"', '"', text), separator)
            names = _names(heading, separator, len(cells))
            fits = len(names) == len(cells) or (separator != " " and len(names) > 1)
            if fits and not all(map(is_number, names)):
                yield Header(names, separator, number)


def _unnamed_headers(records: list[Record], index: int, separators: list[str]) -> Iterator[Header]:
    """Yield a header without names for each way in which this record could be a first row."""
    number, text = records[index]
    headed = [s for s in separators if index and _is_header_of(records[index - 1][1], text, s)]
    for separator in dict.fromkeys([*headed, *separators]):
        cells, *below = (split_cells(text, separator) for _, text in records[index : index + 2])
        if separator in headed and _is_like_next(cells, below):
            yield Header([""] * len(cells), separator, number - 1)
        elif _is_mostly_numbers(trimmed(cells), separator, text):
            width = len(cells if separator in headed else trimmed(cells))
            yield Header([""] * width, separator, number - 1)


def _is_header_of(above: str, text: str, separator: str) -> bool:
    """Return whether the record `above` has a name for each cell of this one."""
    names = split_cells(above, separator)
    fits = separator != " " and len(names) == len(split_cells(text, separator))
    return fits and all(name and not is_number(name) for name in names)


def _is_like_next(cells: list[str], below: list[list[str]]) -> bool:
    """Return whether a row has numbers, and the row below has numbers in the same columns."""
    numeric = [index for index, cell in enumerate(cells) if is_number(cell)]
    alike = (other for other in below if numeric and len(other) == len(cells))
    return any(all(is_number(other[index]) for index in numeric) for other in alike)


def _is_mostly_numbers(cells: list[str], separator: str, text: str) -> bool:
    """Return whether the cells are data, unlike "Run 3", or "1,5 2,5" split at its commas."""
    numbers = sum(map(is_number, cells))
    if separator == "," and re.search(r"\d\s+[-+]?\d", _QUOTED.sub('""', text)):
        return False
    return 2 * numbers >= len(cells) and (is_number(cells[0]) or separator != " " or numbers > 1)
