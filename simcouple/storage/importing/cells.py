"""A column's cells as numbers, without guessing what 1,234 means."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from simcouple.interfaces.outcome import Series
from simcouple.util.number_parsing import parse_number

_EITHER_WAY = re.compile(r"[-+\N{MINUS SIGN}]?[1-9]\d{0,2}([.,])\d{3}")
_BLANK_IN_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")
_NO_VALUE = re.compile(r"|-+|\?|n/?a|none|null|fail(ed)?|#n/a|#nv|#[a-z/0]+[!?]", re.IGNORECASE)


class Bad(NamedTuple):
    """A cell that cannot be read, and why. `is_ambiguous` ones are never skipped."""

    reason: str
    is_ambiguous: bool = False


class NumberColumn:
    """Each of `values` is a number, None or `Bad`. `marks` are the decimal marks it shows."""

    def __init__(self, cells: Sequence[Any], decimal: str | None) -> None:
        self.marks: set[str] = set()
        self._decimal = decimal
        self._open: dict[int, str] = {}
        self.values = [self._read(index, cell) for index, cell in enumerate(cells)]

    @property
    def is_numeric(self) -> bool:
        bad = sum(isinstance(value, Bad) for value in self.values)
        return len(self.values) - self.values.count(None) - bad > bad

    def settle(self, marks_of_file: set[str], separator: str) -> None:
        """Read the cells that go either way: as the column shows, or else as all the file does."""
        if not marks_of_file and separator != ";":
            marks_of_file = {"."}
        for index, text in self._open.items():
            mark = text[-4]
            if len(self.marks) == 1:
                self.values[index] = parse_number(text, *self.marks)
            elif marks_of_file == {mark}:
                self.values[index] = parse_number(text, mark)
            else:
                reason = (
                    f"the {'comma' if mark == ',' else 'point'} in {text} may mark decimals or "
                    "thousands. Say which is the decimal mark: --decimal , or --decimal ."
                )
                self.values[index] = Bad(reason, is_ambiguous=True)

    def _read(self, index: int, cell: Any) -> Any:
        if not isinstance(cell, str):
            if isinstance(cell, Series):
                return cell
            is_number = isinstance(cell, int | float)
            return _finite(cell) if is_number else Bad(f"{cell!r:.60} is not a number.")
        if not self._decimal and len(cell) < 9 and _EITHER_WAY.fullmatch(cell):
            self._open[index] = cell
            return 0.0
        if self._decimal != "," and "_" not in cell:
            try:
                number = float(cell)
            except ValueError:
                pass
            else:
                self.marks.update("." * ("." in cell))
                return _finite(number)
        return self._spelled_otherwise(cell)

    def _spelled_otherwise(self, cell: str) -> float | Bad | None:
        text = _BLANK_IN_THOUSANDS.sub("", cell.removeprefix("'"))
        for mark in self._decimal or ".,":
            if (number := parse_number(text, mark)) is not None:
                self.marks.update(mark * ("." in text or "," in text))
                return _finite(number)
        return None if _NO_VALUE.fullmatch(text) else Bad(f"{cell[:60]!r} is not a number.")


def _finite(number: float) -> float | None:
    return number if abs(number) < math.inf else None
