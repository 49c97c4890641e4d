"""Pictures of the slots' layout and of the flow behind them, as seen from the outlet."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from simcouple.toolkit import Array, Params
from simcouple_adapters.esp.geometry import ACROSS, CHAMBER, PLATES, SLOTS, STATIONS

_PLANES = {1: "gates, x = 1 m", 3: "front, x = 3 m", 5: "rear, x = 5 m"}
_BLUES = colormaps["Blues"](np.linspace(0.2, 0.85, len(PLATES)))
_COLOURS: dict[str, str] = {
    "empty": "white",
    **dict(zip(PLATES, map(to_hex, _BLUES), strict=True)),
    "blocked": "#1a1a1a",
    "baffle": "#f2a93b",
}
_DARK = ("plate99", "plate146", "blocked")


def draw(layouts: Mapping[str, Params], flows: Mapping[str, tuple[Array, float]]) -> Figure:
    """Return a figure with one row for each layout.

    `flows` has each layout's axial velocity and nonuniformity, or is empty.
    """
    columns = len(_PLANES) + bool(flows)
    figure = Figure(figsize=(2.9 * columns + 0.8, 3 * len(layouts) + 0.5), layout="constrained")
    rows = figure.subplots(len(layouts), columns, squeeze=False)
    for row, (title, layout) in zip(rows, layouts.items(), strict=True):
        for axes, x in zip(row, _PLANES, strict=False):
            _draw_plane(axes, x, layout)
        row[0].set_ylabel(title, fontsize="x-large")
    if flows:
        _draw_flows(figure, list(rows[:, -1]), list(flows.values()))
    legend = [Patch(facecolor=c, edgecolor="grey", label=kind) for kind, c in _COLOURS.items()]
    figure.legend(handles=legend, loc="outside lower center", ncols=len(legend), frameon=False)
    return figure


def _draw_plane(axes: Axes, x: int, layout: Params) -> None:
    for name, slot in SLOTS.items():
        if slot.x == x:
            kind, size = layout[name], (len(slot.columns), len(slot.rows))
            corner = (slot.columns.start, slot.rows.start)
            box = Rectangle(corner, *size, facecolor=_COLOURS[kind], edgecolor="grey")
            ink = "white" if kind in _DARK else "black"
            axes.add_patch(box)
            number = name.lstrip("abcdefghijklmnopqrstuvwxyz")
            axes.annotate(number, tuple(box.get_center()), color=ink, ha="center", va="center")
    axes.set(xlim=(0, ACROSS), ylim=(0, ACROSS), xticks=[], yticks=[], aspect=1, title=_PLANES[x])


def _draw_flows(figure: Figure, column: list[Axes], flows: list[tuple[Array, float]]) -> None:
    """Draw the velocities on one colour scale, which is white at the mean velocity."""
    velocities, half = np.array([velocity for velocity, _ in flows]), STATIONS[CHAMBER].half_width
    scale = TwoSlopeNorm(velocities.mean(), min(velocities.min(), 0), velocities.max())
    for axes, (velocity, nonuniformity) in zip(column, flows, strict=True):
        image = axes.imshow(velocity, cmap="RdBu_r", norm=scale, extent=(-half, half, -half, half))
        axes.set(title=f"x = 9 m: nonuniformity {nonuniformity:.2f}", xticks=[], yticks=[])
    figure.colorbar(image, ax=column, label="axial velocity (m/s)", shrink=0.8)
