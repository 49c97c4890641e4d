"""The rows of an Excel workbook."""

import io
import re
import zipfile
from collections.abc import Iterable
from typing import Any

from simcouple.util.errors import InputError, suggest
from simcouple.util.tables.header import SEARCHED_ROWS
from simcouple.util.tables.rows import Row, trimmed

MAX_MB = 256
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def is_workbook(data: bytes) -> bool:
    """Return whether the data are a ZIP file, as .xlsx is. An .xls file is an `InputError`."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    return data.startswith(b"PK\x03\x04")


def read_sheets(data: bytes, only: str | None) -> dict[str, list[Row]]:
    """Return the rows of each sheet by its name, or of `only` one."""
    try:
        return _sheets(data, only)
    except InputError:
        raise
    except Exception as error:  # A broken archive can surface as almost anything.
        message = f"is not an .xlsx workbook ({error}). Save it as one, or as .csv."
        raise InputError(message) from None


def _sheets(data: bytes, only: str | None) -> dict[str, list[Row]]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_MB * 2**20:
        raise InputError(f"unpacks to more than the limit of {MAX_MB} MB. Save it as .csv.")
    for part in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
        if formula := _UNCALCULATED.search(archive.read(part)):
            raise InputError(
                f"the formula in {formula[1].decode()} has never been calculated. Open the "
                "workbook in a spreadsheet, and save it."
            )
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
    if only and only not in sheets:
        raise InputError(f"has no sheet {only!r}. {suggest(only, sheets)}", "--sheet")
    for sheet in sheets.values():
        sheet.reset_dimensions()  # Other programs write wrong ones.
    return {name: _rows(sheets[name].values) for name in ([only] if only else sheets)}


def _rows(values: Iterable[Iterable[object]]) -> list[Row]:
    """Return the rows that are not empty, padded to one width."""

    def cell(value: object) -> object:
        return value if isinstance(value, int | float) else str(value or "").strip()

    rows = [Row(number, trimmed([*map(cell, row)])) for number, row in enumerate(values, 1)]
    rows = [row for row in rows if row.cells not in ([], [""])]
    width = max((len(row.cells) for row in rows[:SEARCHED_ROWS]), default=0)
    if width * len(rows) > MAX_MB * 2**18:
        raise InputError(f"has more than the limit of {MAX_MB * 2**18:,} cells.")
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows
