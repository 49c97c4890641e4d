"""The numbers in a column, read without guessing what 1,234 means."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from simcouple.util.number_parsing import parse_number

_AMBIGUOUS = re.compile(r"[-+\N{MINUS SIGN}]?[1-9]\d{0,2}[.,]\d{3}")
_BLANK_IN_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")
_NO_VALUE = re.compile(r"|-+|\?|n/?a|none|null|fail(ed)?|#n/a|#nv|#[a-z/0]+[!?]", re.IGNORECASE)


class Unreadable(NamedTuple):
    """Stands for a cell that cannot be read, and says why."""

    reason: str
    is_ambiguous: bool = False


class NumberColumn:
    """A column's cells as `values`: a number, None for a missing value, or `Unreadable`.

    `marks` are the decimal marks that its cells show. A cell such as 1,234 shows none, and has no
    value until `resolve_ambiguous` is called. A cell that is not text is kept as it is.
    """

    def __init__(self, cells: Sequence[Any], decimal: str | None) -> None:
        self.marks: set[str] = set()
        self._decimal = decimal
        self._ambiguous: dict[int, str] = {}
        self.values = [self._read(index, cell) for index, cell in enumerate(cells)]

    def resolve_ambiguous(self, other_marks: set[str]) -> None:
        """Read cells such as 1,234 by the column's decimal mark, or else by the `other_marks`.

        The other marks can only confirm that the cell has decimals, never that it has thousands.
        """
        for index, text in self._ambiguous.items():
            mark = text[-4]
            if len(self.marks) == 1:
                self.values[index] = parse_number(text, *self.marks)
            elif other_marks == {mark}:
                self.values[index] = parse_number(text, mark)
            else:
                word = "comma" if mark == "," else "point"
                reason = f"the {word} in {text} may mark decimals or thousands."
                self.values[index] = Unreadable(reason, is_ambiguous=True)

    def _read(self, index: int, cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        if not self._decimal and len(cell) < 9 and _AMBIGUOUS.fullmatch(cell):
            self._ambiguous[index] = cell
            return 0.0
        if self._decimal != "," and "_" not in cell:
            try:  # This is the usual case, and much quicker than the patterns below.
                number: float | None = float(cell)
            except ValueError:
                pass
            else:
                self.marks.update("." * ("." in cell))
                return number
        text = _BLANK_IN_THOUSANDS.sub("", cell.removeprefix("'"))
        for mark in self._decimal or ".,":
            if (number := parse_number(text, mark)) is not None:
                self.marks.update(mark * ("." in text or "," in text))
                return number
        return None if _NO_VALUE.fullmatch(text) else Unreadable(f"{cell[:60]!r} is not a number.")
