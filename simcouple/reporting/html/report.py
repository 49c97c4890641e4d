"""The `Report`, its sections, and their rendering as one HTML page."""

import base64
import gzip
import html
import io
import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader
from matplotlib import rc_context
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from simcouple.reporting.export import Rows, output_file
from simcouple.util.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "simcouple"}
_LARGEST_SVG = 400_000


@dataclass(frozen=True)
class Table:
    """A table of text. The row with the index `marked` is highlighted as the answer."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    marked: int | None = None


@dataclass(frozen=True)
class Collapsible:
    """A collapsed part of a section, which a click opens."""

    title: str
    text: str = ""
    log: str = ""
    figures: Mapping[str, Figure] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    """One section of the page.

    `facts` are labelled paragraphs or lists. `sortable` is a table that the browser can sort.
    """

    title: str
    lead: str = ""
    facts: Mapping[str, str | list[str]] = field(default_factory=dict)
    text: Sequence[str] = ()
    figures: Mapping[str, Figure] = field(default_factory=dict)
    table: Table | None = None
    folds: Sequence[Collapsible] = ()
    sortable: Rows | None = None


@dataclass(eq=False, repr=False)
class Report:
    """The report of a study or a comparison, as an HTML page, figures and a data frame.

    Nothing is computed or drawn until it is asked for.
    """

    title: str
    _subtitle: str
    _make_sections: Callable[[], Iterable[Section]]
    _make_rows: Callable[[], Rows]

    @cached_property
    def _sections(self) -> list[Section]:
        with threadpool_limits(1):  # The fits are small, and a study may need the other cores.
            return list(self._make_sections())

    @property
    def figures(self) -> dict[str, Figure]:
        """The page's Matplotlib figures, by name."""
        figures: dict[str, Figure] = {}
        for section in self._sections:
            figures |= section.figures
            for fold in section.folds:
                figures |= fold.figures
        return figures

    @cached_property
    def frame(self) -> "DataFrame":
        """A pandas data frame with a row for each trial, or for each study of a comparison."""
        from pandas import DataFrame

        header, rows = self._make_rows()
        return DataFrame(rows, columns=header)

    @cached_property
    def html(self) -> str:
        """The whole page, which needs no other file."""
        pages = Environment(
            loader=FileSystemLoader(Path(__file__).with_name("assets")),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        pages.filters |= {"image": _image, "packed": _packed}
        page = pages.get_template("page.html")
        text = page.render(title=self.title, subtitle=self._subtitle, sections=self._sections)
        return text.encode(errors="replace").decode()

    def save(self, path: str | PathLike[str]) -> None:
        """Write the page to an .html file."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError("a report must be an .html file.", file=str(path))
        page = self.html  # Before the file is opened, so that an error leaves the old one.
        with output_file(Path(path)) as stream:
            stream.write(page)

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{html.escape(self.html)}" width="100%" height="700"></iframe>'


def _image(figure: Figure) -> str:
    """Return a figure as a data URL. Inside an image, its text and ids cannot affect the page."""
    kind, stream = "svg+xml", io.BytesIO()
    with rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser sets the text.
        figure.savefig(stream, format="svg", dpi=120, metadata={"Date": None, "Creator": None})
        if stream.tell() > _LARGEST_SVG:
            kind, stream = "png", io.BytesIO()
            figure.savefig(stream, format="png", dpi=120)
    return f"data:image/{kind};base64,{base64.b64encode(stream.getvalue()).decode()}"


def _packed(table: Rows) -> str:
    """Return a table as gzipped JSON in base64, which the page's script unpacks."""
    text = json.dumps(table, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=4, mtime=0)).decode()
