"""The figure class, colours and drawing helpers that all charts share."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from simcouple.problem.problem import Problem
from simcouple.problem.units import unit_of

BLUE, ORANGE, RED, GREY, PURPLE = "#2a6fb0", "#e08214", "#c8372d", "#9aa3ad", "#7b52ab"
WIDTH = 10.2

_MANY = 500


class Chart(Figure):
    """A Matplotlib figure in the report's style, which displays itself in a notebook."""

    def __init__(self, height: float, width: float = WIDTH) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def panels(self, count: int = 1, columns: int | None = None, **shared: Any) -> list[Axes]:
        """Add `count` axes in a grid, and return them."""
        columns = columns or count
        grid = self.subplots(-(-count // columns), columns, squeeze=False, **shared).ravel()
        for axes in grid:
            axes.spines[["top", "right"]].set_visible(False)
        for spare in grid[count:]:
            spare.remove()
        return list(grid[:count])

    def add_legend(self, axes: Axes) -> None:
        """Add the legend of these axes below the chart, where it hides no data."""
        entries = axes.get_legend_handles_labels()
        self.legend(*entries, loc="outside lower center", ncols=5, frameon=False)

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png")
        return stream.getvalue()


def plain(text: object, most: int = 32) -> str:
    """Return a user's text as a label that is short, printable, and never read as a formula."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(shown) > most:
        shown = f"{shown[: most // 2]}…{shown[1 - most // 2 :]}"
    return shown.replace("$", r"\$")


def axis_label(problem: Problem, name: str, most: int = 32) -> str:
    """Return the label of a parameter or an output, with its unit."""
    unit = unit_of(problem, name)
    return plain(name, most) + f" [{plain(unit, 16)}]" * bool(unit)


def dots(axes: Axes, x: Iterable[float], y: ArrayLike, **style: Any) -> None:
    """Draw a scatter plot. Many dots are drawn smaller and rasterized, to keep the page small."""
    if count := len(x := np.fromiter(x, float)):
        size = 4.5 if count < 100 else 3 if count < 3000 else 1.5
        usual: dict[str, Any] = {"marker": "o", "ms": size, "mew": 0, "alpha": 0.6}
        usual["rasterized"] = count > _MANY
        axes.plot(x, y, linestyle="none", **usual | style)
