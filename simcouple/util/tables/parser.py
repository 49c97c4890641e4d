"""The entry point of the table reader."""

import re
from collections.abc import Sequence

from simcouple.util.errors import InputError
from simcouple.util.tables.header import Header, find_header, likeliest_header
from simcouple.util.tables.rows import Row, is_numeric, split_records, split_rows, trimmed
from simcouple.util.tables.table import Table
from simcouple.util.tables.workbooks import is_workbook, read_sheets
from simcouple.util.text_files import decode_text, guess_encoding

MAX_COLUMNS = 20_000


def parse_table(
    content: str | bytes,
    columns: Sequence[str | int] = (),
    *,
    header: Sequence[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Return the table in a text, or in the bytes of a text file or an .xlsx workbook.

    `columns` are the names, or the positions from 1, that the caller will look for. They tell the
    header from what stands above it, and need not all exist. `header` names the columns of a table
    that has no header, `decimal` is "." or ",", and `sheet` chooses a workbook's sheet.
    """
    wanted = [column for column in columns if isinstance(column, str)]
    if isinstance(content, bytes) and is_workbook(content):
        rows = _likeliest_sheet(read_sheets(content, sheet), wanted)
        found = Header([*header], "", 0) if header else likeliest_header(rows, "", wanted)[1]
    elif sheet:
        raise InputError("is not a workbook, so it has no sheets.", "--sheet")
    else:
        if isinstance(content, bytes):
            content = decode_text(content, guess_encoding(content, wanted))
        records = list(split_records(re.sub(r"\r\n?", "\n", content)))
        found = find_header(records, columns, header, decimal)
        rows = split_rows(records, found.separator, len(found.names))
    if not rows:
        raise InputError("is empty.")
    if len(found.names) > MAX_COLUMNS:
        raise InputError(f"has more than {MAX_COLUMNS} columns.")
    if not header and any(found.names) and all(map(is_numeric, filter(None, found.names))):
        raise InputError("has no header that names its columns.")
    names, label = [name.strip() for name in found.names], "line" if found.separator else "row"
    return Table(names, _rows_below(found, rows), label, found.separator, decimal)


def _likeliest_sheet(sheets: dict[str, list[Row]], wanted: list[str]) -> list[Row]:
    scores = {name: likeliest_header(r, "", wanted)[0][:3] for name, r in sheets.items() if r}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"the sheets {', '.join(best)} fit equally well. Choose with --sheet.")
    return sheets[best[0]] if best else []


def _rows_below(header: Header, rows: list[Row]) -> list[Row]:
    """Return the rows below the header, without units, comments and repetitions of the header."""
    width = len(header.names)
    heading = [row.cells for row in rows if row.number == header.number and any(header.names)]
    rows = [row for row in rows if row.number > header.number and row.cells not in heading]
    rows = [row for row in rows if not _is_comment(row, width)]
    return rows[next((i for i, row in enumerate(rows) if not _is_units(row, width)), len(rows)) :]


def _is_comment(row: Row, width: int) -> bool:
    """Return whether a row is surely a comment, unlike #N/A, or a full row that is labelled #3."""
    first = row.cells[0]
    if not (isinstance(first, str) and first.startswith(("#", "%", "//"))):
        return False
    is_marked = re.match(r"(#+|%+|//)(\s|$)", first) and not row.text.startswith('"')
    return bool(is_marked) or len(trimmed(row.cells)) < width


def _is_units(row: Row, width: int) -> bool:
    """Return whether a row has no numbers, nor the asterisks that Fortran prints for long ones."""
    has_overflow = len(row.cells) == width and any(str(c).startswith("***") for c in row.cells)
    return not (has_overflow or any(map(is_numeric, row.cells)))
