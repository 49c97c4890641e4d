"""The rows of a table, and how text is split into them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from simcouple.util.number_parsing import is_number

COMMENT_MARKS = "#%!"

# Quotes count only around a whole cell, so that a stray one in a log swallows no rows.
_COMMENT_OR_QUOTED_CELL = re.compile(
    rf'^[ \t]*+[{COMMENT_MARKS}](?!\d).*|(?:^|(?<=[,;\t|])) *+"(?:[^"]++|"")*+" *+(?=[,;\t|]|$)',
    re.M,
)
_ONE_QUOTED_CELL = re.compile(r' *"(?:[^"]++|"")*+"(?:[\s,;|]|"")*+')
_VECTOR = re.compile(r"(?<!\S)\(+([^()]*\s[^()]*)\)+(?!\S)")

Record = tuple[int, str]
"""A line's number and its text, which spans several lines if a cell in quotes does."""


class Row(NamedTuple):
    """One row of a table. `number` is its line in a text file, or its row in a workbook.

    A cell is trimmed text, or a number where the format has types. An empty cell is "".
    `text` is the row as a text file has it.
    """

    number: int
    cells: list[Any]
    text: str = ""


def split_records(text: str) -> Iterator[Record]:
    """Yield the records of decoded text, except those that hold nothing but separators."""
    text = text.rstrip("\x1a")  # Old DOS programs end a file with this character.
    if '"' in text:  # Decoded text has no carriage returns, so they can stand in for line breaks.
        text = _COMMENT_OR_QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text)
    number = 1
    for record in text.split("\n"):
        if record.strip(' \t;,|"'):
            yield number, record.replace("\r", "\n")
        number += 1 + record.count("\r")


def split_rows(records: Iterable[Record], separator: str, width: int = 1) -> list[Row]:
    """Return the records as rows of a table that has `width` columns, without the empty rows."""
    rows = (Row(number, split_cells(text, separator, width), text) for number, text in records)
    return [row for row in rows if any(row.cells)]


def split_cells(text: str, separator: str, width: int = 1) -> list[str]:
    """Return the cells of one record. The separator " " stands for any run of white space."""
    if separator == " ":
        # OpenFOAM writes a vector as (x y z), and its header with a name for each component.
        text = _VECTOR.sub(r"\1", text) if "(" in text else text
        return [quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', text)] or [""]
    if '"' not in text:
        return [cell.strip() for cell in text.split(separator)]
    cells = _split_csv(text, separator)
    # A spreadsheet may put a whole row in quotes. But "1,5" alone may also be one number.
    is_whole_row = separator in cells[0] and _ONE_QUOTED_CELL.fullmatch(text)
    if is_whole_row and (len(cells) < width or not is_number(cells[0])):
        cells = _split_csv(cells[0].replace("\n", " "), separator)
    return [cell.strip() for cell in cells]


def has_unclosed_quote(text: str, separator: str) -> bool:
    """Return whether a record ends inside a cell in quotes."""
    is_csv = '"' in text and separator != " "
    return is_csv and _split_csv(f"{text}\n\0", separator)[-1].endswith("\n\0")


def _split_csv(text: str, separator: str) -> list[str]:
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    lines = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [cell for cells in lines for cell in cells]


def trimmed(cells: list[Any]) -> list[Any]:
    """Return the cells without the empty ones that separators at the end of a line leave."""
    return cells[: max((index for index, cell in enumerate(cells) if cell != ""), default=0) + 1]


def is_numeric(cell: object) -> bool:
    return is_number(cell) if isinstance(cell, str) else isinstance(cell, int | float)


def is_data(cell: object) -> bool:
    """Return whether a cell is a number, or the asterisks that Fortran prints for a long one."""
    return is_numeric(cell) or str(cell).startswith("***")


def starts_with_comment_mark(text: str) -> bool:
    """Return whether a record begins like a comment. A spreadsheet's #N/A does not count."""
    pattern = rf"(?!#(?:N/A|DIV/0!|(?:VALUE|REF|NUM|NULL)!|NAME\?))\s*[{COMMENT_MARKS}]"
    return bool(re.match(pattern, text))
