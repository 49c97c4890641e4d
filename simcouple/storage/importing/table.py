"""A table as it was read, and the options of reading it."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from simcouple.interfaces.plugin import Options
from simcouple.util.text_files import Encoding


class ImportOptions(Options):
    map: dict[str, str] = {}  # noqa: RUF012
    duration: str | None = None
    header: list[str] | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Encoding | None = None
    failed_value: float | None = None
    skip_bad_rows: bool = False
    new_runs: bool = False


class Row(NamedTuple):
    """A cell is trimmed text, or a value where the format has types. An empty one is ""."""

    number: int
    cells: list[Any]


@dataclass
class Table:
    """`unit` is what a row's number counts. `skipped` has those that are no results, by reason."""

    names: list[str]
    rows: list[Row]
    unit: str = "line"
    separator: str = ""
    duration: str | None = None
    skipped: dict[str, list[int]] = field(default_factory=dict)

    def skip(self, row: Row, reason: str) -> None:
        self.skipped.setdefault(reason, []).append(row.number)

    def keep_columns(self, indices: list[int]) -> None:
        self.names = [self.names[index] for index in indices]
        for row in self.rows:
            row.cells[:] = [row.cells[index] for index in indices]


def folded(name: object) -> str:
    """A name without case, blanks and underscores."""
    return re.sub(r"[\s_\-\u200b]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def without_unit(name: object) -> str:
    """As `folded`, and without a trailing unit such as [mm] or (J)."""
    return re.sub(r"(?<=.)(\[[^][]*\]|\([^()]*\))$", "", folded(name))
