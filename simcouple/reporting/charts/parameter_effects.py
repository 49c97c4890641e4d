"""The charts of the sensitivity analysis: importance, main effects and the response surface."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simcouple.interfaces.surrogate import Array
from simcouple.problem.parameters import Choice, Integer, Ordered, Parameter
from simcouple.problem.space import Params
from simcouple.reporting.charts.canvas import BLUE, GREY, ORANGE, Chart, axis_label, dots, plain
from simcouple.reporting.scales import fences
from simcouple.reporting.sensitivity import SensitivityAnalysis, levels
from simcouple.reporting.text.formats import in_full

_MOST_BARS, _MOST_DOTS, _MOST_TICKS = 20, 400, 12
_COLOURS = {"maximize": "viridis", "minimize": "viridis_r", "target": "coolwarm"}


def importance(analysis: SensitivityAnalysis) -> Chart:
    """Plot each parameter's share of the objective's variation as a bar."""
    shares = [(plain(name), share) for name, share in analysis.shares.items()]
    if rest := shares[_MOST_BARS + 1 :] and shares[_MOST_BARS:]:
        shares[_MOST_BARS:] = [(f"the other {len(rest)}", sum(share for _, share in rest))]
    chart = Chart(0.8 + 0.24 * len(shares))
    [axes] = chart.panels()
    colours = [GREY if rest and row == _MOST_BARS else BLUE for row in range(len(shares))]
    bars = axes.barh(range(len(shares)), [share for _, share in shares], color=colours)
    axes.bar_label(bars, fmt="{:.0%}", padding=3)
    axes.set_yticks(range(len(shares)), [name for name, _ in shares])
    axes.set(ylim=(len(shares) - 0.4, -0.6))
    axes.set_xlabel(f"share of the variation in {plain(analysis.goal.name)}")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return chart


def effects(analysis: SensitivityAnalysis, names: Sequence[str]) -> Chart:
    """Plot the main effect of each named parameter over the observed values, on a common scale."""
    columns = min(4, max(2, len(names)))
    chart = Chart(0.3 + 2.5 * -(-len(names) // columns))
    panels = chart.panels(len(names), columns, sharey=True)
    points = analysis.points[:_MOST_DOTS]
    observed = analysis.values[:_MOST_DOTS]
    if not analysis.is_log:
        observed = np.clip(observed, *fences(analysis.values))
    for axes, name in zip(panels, names, strict=True):
        parameter, (values, predicted) = analysis.space[name], analysis.effect(name)
        x = _jittered(name, parameter, [point.params[name] for point in points])
        active = np.array([analysis.space.is_active(name, point.params) for point in points])
        dots(
            axes,
            x[active],
            observed[active],
            color=GREY,
            rasterized=len(names) * len(points) > 1000,
        )
        style = "D" if isinstance(parameter, Choice) else "-"
        style += "-" * isinstance(parameter, Ordered)
        axes.plot(_positions(parameter, values), predicted, style, color=BLUE, linewidth=2)
        _format_axis(axes.xaxis, name, analysis)
        if parameter.when:
            axes.set_title(plain(f"where {parameter.when}"), loc="left", fontsize="small")
    label = axis_label(analysis.problem, analysis.goal.name, 24)
    for axes in panels[::columns]:
        axes.set(ylabel=label, yscale="log" if analysis.is_log else "linear")
    return chart


def surface(analysis: SensitivityAnalysis, across: str, up: str, best: Params, z: Array) -> Chart:
    """Plot the surrogate's `surface` `z` through the `best` design. NaN is left blank."""
    chart, space = Chart(4.8, width=7.2), analysis.space
    [axes] = chart.panels()
    x, y = (_positions(space[name], levels(space[name])) for name in (across, up))
    z = np.ma.masked_invalid(z)
    is_smooth = not any(isinstance(space[name], Choice) for name in (across, up))
    image = axes.pcolormesh(x, y, z, shading="gouraud" if is_smooth else "nearest", rasterized=True)
    image.set_cmap(_COLOURS[analysis.goal.sense])
    if analysis.is_log:
        image.set_norm(LogNorm(z.min(), z.max()))
    contour = partial(axes.contour, x, y, negative_linestyles="solid")
    if is_smooth and z.min() < z.max():
        contour(np.log(z) if analysis.is_log else z, colors="k", alpha=0.25, linewidths=0.6)
    if is_smooth and analysis.goal.sense == "target" and z.min() < analysis.goal.target < z.max():
        contour(z, [analysis.goal.target], colors=ORANGE)
        axes.plot([], [], color=ORANGE, label="on target")
    chart.colorbar(image, label=f"predicted {axis_label(analysis.problem, analysis.goal.name)}")
    points = analysis.points[:_MOST_DOTS]
    tried = [_jittered(n, space[n], [point.params[n] for point in points]) for n in (across, up)]
    dots(axes, *tried, color="white", mec="k", mew=0.4, alpha=0.8, label="tried")
    star = [_positions(space[name], [best[name]]) for name in (across, up)]
    axes.plot(*star, "*", color=ORANGE, mec="k", ms=16, label="the best so far", clip_on=False)
    _format_axis(axes.xaxis, across, analysis)
    _format_axis(axes.yaxis, up, analysis)
    chart.add_legend(axes)
    return chart


def _positions(parameter: Parameter, values: Iterable[Any]) -> Array:
    """Return the values' positions on an axis. Choices are placed at 0, 1, 2 and so on."""
    is_choice = isinstance(parameter, Choice)
    order = {choice: index for index, choice in enumerate(getattr(parameter, "choices", ()))}
    return np.array([order[value] if is_choice else value for value in values], float)


def _jittered(name: str, parameter: Parameter, values: Sequence[Any]) -> Array:
    """Return the positions, with jitter for choices so that their dots do not overlap."""
    rng = np.random.default_rng(list(name.encode()))
    offsets = rng.uniform(-0.25, 0.25, len(values)) * isinstance(parameter, Choice)
    return _positions(parameter, values) + offsets


def _format_axis(axis: Axis, name: str, analysis: SensitivityAnalysis) -> None:
    """Set an axis's label, ticks and scale for this parameter."""
    parameter = analysis.space[name]
    axis.set_label_text(axis_label(analysis.problem, name, 26))
    if isinstance(parameter, Choice):
        ticks = range(0, parameter.count, -(-parameter.count // _MOST_TICKS))
        labels = [plain(in_full(parameter.level(tick)), 14) for tick in ticks]
        is_crowded = axis is axis.axes.xaxis and len(labels) * max(map(len, labels)) > 24
        slanted: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
        axis.set_ticks(ticks, labels, **slanted)
    elif getattr(parameter, "log", False):
        axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
    else:
        axis.set_major_locator(MaxNLocator(4, integer=isinstance(parameter, Integer)))
