"""Plots of an output's surfaces, with one panel for each parameter."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import simcouple as sc
from simcouple_plugins.gds.surface_sum import SurfaceSum

_COLUMNS, _MAX_PANELS, _MAX_TICKS = 3, 12, 10


def draw(surfaces: SurfaceSum, output: str) -> Figure:
    """Return the figure for one output. Of many parameters, it shows the most influential."""
    effect = {name: np.ptp(axis[output].centres) for name, axis in surfaces.axes.items()}
    strongest = sorted(effect, key=effect.__getitem__)[-_MAX_PANELS:]
    names = [name for name in surfaces.axes if name in strongest]
    columns, rows = min(len(names), _COLUMNS), math.ceil(len(names) / _COLUMNS)
    figure = Figure(figsize=(4.4 * columns, 3.4 * rows + 0.3), layout="constrained")
    figure.suptitle(f"{output}, with the other parameters at the centre", parse_math=False)
    for index, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, index)
        surface, parameter = surfaces.axes[name][output], surfaces.problem.space[name]
        panel = _over_time if len(surface.times) > 1 and surface.is_ordered else _at_the_end
        panel(axes, surfaces, name, output)
        axes.set_xlabel(name, parse_math=False)
        if getattr(parameter, "log", False):
            axes.set_xscale("log")
        if isinstance(parameter, sc.Ordered):
            ticks = range(0, parameter.count, math.ceil(parameter.count / _MAX_TICKS))
            axes.set_xticks(ticks, [str(parameter.level(i)) for i in ticks], parse_math=False)
    return figure


def _over_time(axes: Any, surfaces: SurfaceSum, name: str, output: str) -> None:
    """Draw the output as contours over one parameter and time."""
    surface, grid = surfaces.axes[name][output], surfaces.grid(name)
    times = np.linspace(surface.times[0], surface.times[-1], 60)
    values = _values(surfaces, name, grid)
    filled = axes.contourf(values, times, surface.value(grid, times).T, levels=14)
    axes.figure.colorbar(filled, ax=axes)
    for sampled in _values(surfaces, name, surface.knots):
        axes.axvline(sampled, color="white", linewidth=0.6, linestyle=":")
    axes.set_ylabel("simulation time")


def _at_the_end(axes: Any, surfaces: SurfaceSum, name: str, output: str) -> None:
    """Draw the output's last value over one parameter."""
    surface, grid = surfaces.axes[name][output], surfaces.grid(name)
    sampled = _values(surfaces, name, surface.knots)
    if surface.is_ordered:
        last, values = surface.times[-1:], _values(surfaces, name, grid)
        mean, reach = surface.value(grid, last)[:, 0], np.sqrt(surface.variance(grid, last)[:, 0])
        low, high = mean - reach, mean + reach
        axes.fill_between(values, low, high, alpha=0.2, label="± one run's deviation")
        axes.plot(values, mean, label="spline")
    else:
        sampled = [str(choice).replace("$", r"\$") for choice in sampled]
    axes.plot(sampled, surface.centres[:, -1], "o", color="black", markersize=4, label="samples")
    axes.legend(frameon=False, fontsize="small")


def _values(surfaces: SurfaceSum, name: str, positions: Any) -> list[Any]:
    """Return the values at these positions. Ordered ones may be text, so they give their index."""
    parameter = surfaces.problem.space[name]
    values = [parameter.from_unit(position) for position in positions.tolist()]
    return [*map(parameter.choices.index, values)] if isinstance(parameter, sc.Ordered) else values
