"""What the parameters do."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simcouple.interfaces.surrogate import Array
from simcouple.problem.parameters import Choice, Integer, Parameter
from simcouple.problem.space import Params
from simcouple.reporting.charts.canvas import BLUE, GREY, ORANGE, Chart, dots, plain
from simcouple.reporting.scales import fences
from simcouple.reporting.sensitivity import SensitivityAnalysis, levels
from simcouple.reporting.text.formatting import setting

_MOST_BARS, _MOST_DOTS, _MOST_TICKS = 20, 400, 12
_COLOURS = {"maximize": "viridis", "minimize": "viridis_r", "target": "coolwarm"}


def importance(influence: SensitivityAnalysis) -> Chart:
    shares = [(plain(name), share) for name, share in influence.shares.items()]
    if rest := shares[_MOST_BARS + 1 :] and shares[_MOST_BARS:]:
        shares[_MOST_BARS:] = [(f"the other {len(rest)}", sum(share for _, share in rest))]
    chart = Chart(0.8 + 0.24 * len(shares))
    [axes] = chart.panels()
    colours = [GREY if rest and row == _MOST_BARS else BLUE for row in range(len(shares))]
    bars = axes.barh(range(len(shares)), [share for _, share in shares], color=colours)
    axes.bar_label(bars, fmt="{:.0%}", padding=3)
    axes.set_yticks(range(len(shares)), [name for name, _ in shares])
    axes.set(ylim=(len(shares) - 0.4, -0.6))
    axes.set_xlabel(f"share of the variation in {plain(influence.goal.name)}")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return chart


def effects(influence: SensitivityAnalysis, names: Sequence[str]) -> Chart:
    """On one scale, over the settings that were run."""
    columns = min(4, max(2, len(names)))
    chart = Chart(0.3 + 2.5 * -(-len(names) // columns))
    panels = chart.panels(len(names), columns, sharey=True)
    points = influence.points[:_MOST_DOTS]
    observed = influence.values[:_MOST_DOTS]
    if not influence.is_log:
        observed = np.clip(observed, *fences(influence.values))
    for axes, name in zip(panels, names, strict=True):
        parameter, (values, predicted) = influence.space[name], influence.effect(name)
        x = _scattered(name, parameter, [point.params[name] for point in points])
        dots(axes, x, observed, color=GREY, rasterized=len(names) * len(points) > 1000)
        style = "D" if isinstance(parameter, Choice) else "-"
        axes.plot(_places(parameter, values), predicted, style, color=BLUE, linewidth=2)
        _mark(axes.xaxis, name, parameter)
    for axes in panels[::columns]:
        axes.set(
            ylabel=plain(influence.goal.name, 24), yscale="log" if influence.is_log else "linear"
        )
    return chart


def surface(influence: SensitivityAnalysis, across: str, up: str, best: Params) -> Chart:
    chart, space = Chart(4.8, width=7.2), influence.space
    [axes] = chart.panels()
    x, y = (_places(space[name], levels(space[name])) for name in (across, up))
    z = influence.surface(across, up, best)
    is_smooth = not any(isinstance(space[name], Choice) for name in (across, up))
    image = axes.pcolormesh(
        x,
        y,
        z,
        shading="gouraud" if is_smooth else "nearest",
        cmap=_COLOURS[influence.goal.sense],
        norm=LogNorm() if influence.is_log else None,
        rasterized=True,
    )
    if is_smooth and np.ptp(z):
        axes.contour(
            x,
            y,
            np.log(z) if influence.is_log else z,
            colors="k",
            alpha=0.25,
            linewidths=0.6,
            negative_linestyles="solid",
        )
    if is_smooth and influence.goal.sense == "target" and z.min() < influence.goal.target < z.max():
        axes.contour(x, y, z, [influence.goal.target], colors=ORANGE, negative_linestyles="solid")
        axes.plot([], [], color=ORANGE, label="on target")
    chart.colorbar(image, label=f"predicted {plain(influence.goal.name)}")
    points = influence.points[:_MOST_DOTS]
    tried = [_scattered(n, space[n], [point.params[n] for point in points]) for n in (across, up)]
    dots(axes, *tried, color="white", mec="k", mew=0.4, alpha=0.8, label="tried")
    star = [_places(space[name], [best[name]]) for name in (across, up)]
    axes.plot(*star, "*", color=ORANGE, mec="k", ms=16, label="the best so far", clip_on=False)
    _mark(axes.xaxis, across, space[across])
    _mark(axes.yaxis, up, space[up])
    chart.explain(axes)
    return chart


def _places(parameter: Parameter, values: Iterable[Any]) -> Array:
    """On an axis, where choices stand at 0, 1, 2, ..."""
    is_choice = isinstance(parameter, Choice)
    order = {choice: index for index, choice in enumerate(getattr(parameter, "choices", ()))}
    return np.array([order[value] if is_choice else value for value in values], float)


def _scattered(name: str, parameter: Parameter, values: Sequence[Any]) -> Array:
    """Runs with one choice are moved apart a little."""
    rng = np.random.default_rng(list(name.encode()))
    offsets = rng.uniform(-0.25, 0.25, len(values)) * isinstance(parameter, Choice)
    return _places(parameter, values) + offsets


def _mark(axis: Axis, name: str, parameter: Parameter) -> None:
    axis.set_label_text(plain(name, 26))
    if isinstance(parameter, Choice):
        ticks = range(0, parameter.count, -(-parameter.count // _MOST_TICKS))
        labels = [plain(setting(parameter.level(tick)), 14) for tick in ticks]
        is_crowded = axis is axis.axes.xaxis and len(labels) * max(map(len, labels)) > 24
        slanted: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
        axis.set_ticks(ticks, labels, **slanted)
    elif getattr(parameter, "log", False):
        axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
    else:
        axis.set_major_locator(MaxNLocator(4, integer=isinstance(parameter, Integer)))
