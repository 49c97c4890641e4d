"""A table that has been read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from simcouple.util.errors import InputError, suggest
from simcouple.util.tables.header import column_index
from simcouple.util.tables.numbers import NumberColumn, Unreadable
from simcouple.util.tables.rows import Row, is_data, is_numeric, starts_with_comment_mark, trimmed


@dataclass
class Table:
    """A table: the `names` of its columns, and its `rows`, each with a `number` and `cells`.

    `row_label` is what messages call a row. `separator` is empty for a workbook, and `decimal` is
    the decimal mark if the caller has stated it.
    """

    names: list[str]
    rows: list[Row]
    row_label: str = "line"
    separator: str = ""
    decimal: str | None = None

    def numbers(self, column: str | int) -> list[float]:
        """Return the numbers in a column, which is given by its name or its position from 1.

        Text between or below the rows is skipped. A cell that is no number is an `InputError`.
        """
        index, rows = column_index(column, self.names), list(self._data_rows())
        if index is None and isinstance(column, str) and rows:
            raise InputError(f"there is no column {column!r}. {suggest(column, self.names)}")
        if index is None or not rows:
            raise InputError(f"no table has numbers in a column {column!r}")
        for row in (row for row in rows if not self.fits(row)):
            counts = f"{len(row.cells)} cells where the table has {len(self.names)}"
            raise InputError(f"{self.where(row)} has {counts}")
        parsed = NumberColumn([row.cells[index] for row in rows], self.decimal)
        parsed.resolve_ambiguous({"."})
        for row, value in zip(rows, parsed.values, strict=True):
            if value is None or isinstance(value, Unreadable):
                cause = value.reason if value else f"{row.cells[index]!r} is not a number."
                raise InputError(f"{self.where(row)}: {cause.removesuffix('.')}")
        return [float(value) for value in parsed.values]

    def fits(self, row: Row) -> bool:
        """Return whether a row has a cell for each column, and no further cell that is filled."""
        return len(trimmed(row.cells)) <= len(self.names) <= len(row.cells)

    def where(self, row: Row) -> str:
        """Return a row's place for a message, such as "line 7"."""
        return f"{self.row_label} {row.number}"

    def _data_rows(self) -> Iterator[Row]:
        """Yield the rows without comments, messages, and footers such as "End" or "Total"."""
        rows = (row for row in self.rows if not starts_with_comment_mark(row.text))
        rows = (row for row in rows if self.separator != " " or self.fits(row))
        first = next((row for row in rows if any(map(is_numeric, row.cells))), None)
        has_labels, has_begun = first is not None and not is_numeric(first.cells[0]), False
        for row in self.rows:
            label = str(row.cells[0])
            is_labelled = has_labels and len(row.cells) == len(self.names)
            is_footer = not has_labels and label[:1].isalpha() and not is_numeric(label)
            is_numbered = is_labelled and re.fullmatch(r"#\d+", label)
            if is_footer or (starts_with_comment_mark(row.text) and not is_numbered):
                continue
            # A full row with a label is data, even if a word stands in place of its number.
            if any(map(is_data, row.cells)) or (
                is_labelled and self.separator != " " and has_begun
            ):
                has_begun = True
                yield row
