"""The options of an import, and the table of results that it works on."""

from dataclasses import dataclass, field
from typing import Literal

from simcouple.interfaces.plugin import Options
from simcouple.util.tables.rows import Row
from simcouple.util.tables.table import Table
from simcouple.util.text_files import Encoding


class ImportOptions(Options):
    """The options of `cache import`, one for each of its flags."""

    map: dict[str, str] = {}  # noqa: RUF012
    duration: str | None = None
    header: list[str] | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Encoding | None = None
    failed_value: float | None = None
    skip_bad_rows: bool = False
    new_runs: bool = False


@dataclass
class ResultTable(Table):
    """A table that is being imported.

    `duration` names the column of run times, where the file's format has one. `skipped` has the
    numbers of the rows that are left out, by reason. With cases, a row of the file may have held
    several runs, which are `runs_in_a_row` rows here.
    """

    duration: str | None = None
    skipped: dict[str, list[int]] = field(default_factory=dict)
    runs_in_a_row: int = 1

    def skip(self, row: Row, reason: str) -> None:
        numbers = self.skipped.setdefault(reason, [])
        if self.runs_in_a_row == 1 or numbers[-1:] != [row.number]:
            numbers.append(row.number)

    def keep_columns(self, indices: list[int]) -> None:
        self.names = [self.names[index] for index in indices]
        for row in self.rows:
            row.cells[:] = [row.cells[index] for index in indices]

    def width_problem(self, row: Row) -> str | None:
        """Return why a row does not fit under the header, if it does not."""
        counts = f"has {len(row.cells)} cells where the header has {len(self.names)}"
        return None if self.fits(row) else f"{counts}. Correct or remove it."
