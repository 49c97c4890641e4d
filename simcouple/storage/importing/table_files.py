"""Finding the table in a text file or a workbook."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from simcouple.storage.importing.layouts import from_json_export
from simcouple.storage.importing.table import ImportOptions, Row, Table, folded, without_unit
from simcouple.util.compressed_files import read_unpacked
from simcouple.util.errors import InputError, suggest
from simcouple.util.number_parsing import is_number
from simcouple.util.text_files import decode_text, detect_encoding

MAX_MB = 256
MAX_COLUMNS = 20_000
_HEAD = 200
"""The header is sought in so many rows."""

_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_SEPARATORS = ("\t", ";", ",", "|", " ")
_CODE_PAGES = (*(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 850, 932, 936)), "macroman")


def read_table(path: Path, names: list[str], choices: list[str], options: ImportOptions) -> Table:
    """The study's `names` tell which row is the header; with its `choices`, the code page too."""
    data = read_unpacked(path, MAX_MB)
    known = {*map(folded, names), "measurename"}
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, known, options)
    if options.sheet:
        raise InputError("is no workbook, so it has no sheets.", "--sheet")
    encoding = options.encoding or detect_encoding(data) or _code_page(data, names + choices)
    text = decode_text(data, encoding).rstrip("\x1a")
    if "\0" in text:
        raise InputError("is not a table. Save it as .csv or .xlsx.")
    if text.lstrip().startswith(("{", "[{")):
        return _from_json(text)
    head = "\n".join(text[: 2**22].split("\n", 5 * _HEAD)[:-1] or [text])
    separator = max(_SEPARATORS, key=lambda mark: _likeness(head, mark, known, options))
    table = _under_header(list(_split(text, separator)), known, options)
    table.separator = separator
    return table


def _code_page(data: bytes, words: Collection[str]) -> str:
    """The one in which most of the study's words appear."""
    special = [word.casefold() for word in words if not word.isascii()]
    texts = ((page, data[: 2**20].decode(page, "replace").casefold()) for page in _CODE_PAGES)
    return max(texts, key=lambda pair: sum(word in pair[1] for word in special))[0]


def _split(text: str, separator: str, is_whole: bool = True) -> Iterator[Row]:
    """The rows that are not empty. Only a text that is not whole may end inside quotes."""
    if separator == " ":
        for number, line in enumerate(text.split("\n"), 1):
            if cells := [quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', line)]:
                yield Row(number, cells)
        return
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 3))
    # The added blank line ends up in a cell if a quote is left open.
    lines = io.StringIO(text + "\n\n")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if is_whole and cells and lines.tell() == len(text) + 2:
                raise csv.Error("the file ends inside a cell")
            if cells and separator in cells[0] and not any(cells[1:]):  # A row in quotes, whole.
                cells = next(csv.reader([cells[0].replace("\n", " ")], delimiter=separator))
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{error}. Look for an unclosed quote.", f"line {number}") from None


def _likeness(
    head: str, separator: str, known: set[str], options: ImportOptions
) -> tuple[int, ...]:
    """How much the text looks like a table with this separator."""
    try:
        rows = list(islice(_split(head, separator, is_whole=False), _HEAD))
    except InputError:
        return (-1,)
    if options.header:
        return (sum(len(row.cells) == len(options.header) for row in rows),)
    return max((_header_score(rows, index, known) for index in range(len(rows))), default=(-1,))


def _header_score(rows: list[Row], index: int, known: set[str]) -> tuple[int, ...]:
    """A header stands above numbers of its own width, and has the study's names."""
    cells = _names(rows[index].cells)
    below = [row.cells for row in rows[index + 1 : index + 4]]
    fitting = [row for row in below if len(_trimmed(row)) <= len(cells) <= len(row)]
    has_data = any(any(map(_is_numeric, row)) for row in fitting)
    matches = sum(folded(cell) in known or without_unit(cell) in known for cell in cells)
    is_names = not any(map(_is_numeric, cells))
    return matches > 0, has_data and len(cells) > 1, matches, is_names, sum(map(bool, cells))


def _under_header(rows: list[Row], known: set[str], options: ImportOptions) -> Table:
    if not rows:
        raise InputError("is empty.")
    if len(rows[-1].cells) > MAX_COLUMNS or len(rows[0].cells) > MAX_COLUMNS:
        raise InputError(f"has more than {MAX_COLUMNS} columns.")
    if options.header:
        names, header = [name.strip() for name in options.header], []
    else:
        index = max(range(min(len(rows), _HEAD)), key=lambda i: _header_score(rows, i, known))
        header, rows = rows[index].cells, rows[index + 1 :]
        names = _names(header)
        if all(map(_is_numeric, filter(None, names))):
            raise InputError("has no header. Add one, or name its columns with --header.")
    rows = [row for row in rows if row.cells != header and not _is_remark(row, len(names))]
    while rows and _is_units(rows[0]):
        del rows[0]
    return Table(names, rows)


def _names(cells: list[Any]) -> list[str]:
    """Without the mark that makes a header a comment."""
    first, *others = (str(cell) for cell in cells)
    if first in ("#", "%") and all(others):
        return _trimmed(others) if others else [first]
    return _trimmed([first.lstrip("#% ") or first, *others])


def _trimmed(cells: list[Any]) -> list[Any]:
    return cells[: max((i for i, cell in enumerate(cells) if cell != ""), default=0) + 1]


def _is_numeric(cell: object) -> bool:
    return is_number(cell) if isinstance(cell, str) else isinstance(cell, int | float)


def _is_remark(row: Row, width: int) -> bool:
    """A comment. A spreadsheet's #N/A is none, nor is a run labelled #3."""
    first = row.cells[0]
    if not (isinstance(first, str) and first.startswith(("#", "%", "//"))):
        return False
    return bool(re.match(r"(#+|%+|//)(\s|$)", first)) or len(_trimmed(row.cells)) < width


def _is_units(row: Row) -> bool:
    return not any(map(_is_numeric, row.cells))


def _from_json(text: str) -> Table:
    try:
        return from_json_export(json.loads(text))
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError):
        raise InputError("is not a JSON export of simcouple. Save it as .csv.") from None


def _from_workbook(data: bytes, known: set[str], options: ImportOptions) -> Table:
    try:
        sheets = _sheets(data, options.sheet)
    except InputError:
        raise
    except Exception as error:  # A broken archive can surface as almost anything.
        raise InputError(
            f"is not an .xlsx workbook ({error}). Save it as one, or as .csv."
        ) from None
    scores = {
        name: max(_header_score(rows, i, known)[:3] for i in range(min(len(rows), _HEAD)))
        for name, rows in sheets.items()
        if rows
    }
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"the sheets {', '.join(best)} fit equally well. Choose with --sheet.")
    table = _under_header(sheets[best[0]] if best else [], known, options)
    table.unit = "row"
    return table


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
    return {name: _filled(sheets[name].values) for name in ([only] if only else sheets)}


def _filled(values: Iterable[Iterable[object]]) -> list[Row]:
    def cell(value: object) -> object:
        return value if isinstance(value, int | float) else str(value or "").strip()

    rows = [Row(number, _trimmed([*map(cell, row)])) for number, row in enumerate(values, 1)]
    rows = [row for row in rows if row.cells not in ([], [""])]
    width = max((len(row.cells) for row in rows[:_HEAD]), default=0)
    if width * len(rows) > MAX_MB * 2**18:
        raise InputError(f"has more than the limit of {MAX_MB * 2**18:,} cells.")
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows
