"""The convergence plot of a study, and the timeline of its workers."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from simcouple.interfaces.trial import Trial
from simcouple.reporting.charts.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    axis_label,
    dots,
)
from simcouple.reporting.scales import fences, spans_decades
from simcouple.reporting.study_data import StudyData
from simcouple.study.results.ranking import records


def convergence_plot(data: StudyData, index: int) -> Chart:
    """Plot the trials and the best value so far of one objective, by evaluation and by time."""
    chart, goal = Chart(3.6), data.objectives[index]
    unit, size = _time_unit(data.elapsed)
    clocks: dict[str, Callable[[Trial], float]] = {"evaluation": lambda trial: trial.number + 1}
    if data.spans:
        clocks[f"time ({unit})"] = lambda trial: data.spans.get(trial.number, (0, 0))[1] / size
    panels = chart.panels(len(clocks), sharey=True)
    for axes, (label, clock) in zip(panels, clocks.items(), strict=True):
        _draw_progress(axes, data, index, clock)
        axes.set_xlabel(label)
    for axes in panels[1:]:
        axes.update_datalim([(0, 0)], updatey=False)
        axes.autoscale_view()
        axes.xaxis.set_major_locator(MaxNLocator(5))
    first = panels[0]
    first.set_ylabel(axis_label(data.problem, goal.name))
    first.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    shown_trials = [*records(data.result.stored_before, index)[-1:], *data.good]
    values = np.array([trial.outputs[goal.name] for trial in shown_trials])
    if spans_decades(values):
        first.set_yscale("log")
    elif (shown := fences(values)) != (values.min(), values.max()):
        best = values[np.argmin([trial.losses[index] for trial in shown_trials])]
        low, high = min(shown[0], best), max(shown[1], best)
        first.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
        if hidden := np.sum((values < low) | (values > high)):
            first.set_title(f"{hidden} off the scale", loc="left", fontsize="small")
    chart.add_legend(first)
    return chart


def _draw_progress(
    axes: Axes, data: StudyData, index: int, clock: Callable[[Trial], float]
) -> None:
    name, is_noisy = data.objectives[index].name, data.problem.stochastic
    broken = [trial for trial in data.good if not trial.feasible]
    for trials, label, colour in (data.feasible, "trial", BLUE), (broken, "infeasible", GREY):
        dots(axes, map(clock, trials), [t.outputs[name] for t in trials], color=colour, label=label)
    failed = [clock(trial) for trial in data.trials if not trial.ok]
    on_top = {"transform": axes.get_xaxis_transform(), "marker": "|", "ms": 7, "mew": 1}
    dots(axes, failed, [0.98] * len(failed), color=RED, label="failed", **on_top)
    earlier = records(data.result.stored_before, index)[-1:]
    if steps := records([*earlier, *sorted(data.feasible, key=clock)], index):
        x = [*(clock(t) if t.number >= 0 else 0 for t in steps), max(map(clock, data.trials))]
        y = [trial.outputs[name] for trial in (*steps, steps[-1])]
        label = "luckiest trial so far" if is_noisy else "best so far"
        axes.step(x, y, where="post", color=GREY if is_noisy else ORANGE, label=label)
    if (goal := data.objectives[index]).sense == "target":
        axes.axhline(goal.target, color=PURPLE, linestyle=":", label="target")
    if is_noisy and (best := data.result.best):
        axes.axhline(best.outputs[name], color=ORANGE, label="the answer")
        if ends := best.intervals.get(name):
            axes.axhspan(*ends, color=ORANGE, alpha=0.2, linewidth=0)


def worker_timeline(data: StudyData) -> Chart:
    """Plot a Gantt chart with a row for each worker and a bar for each trial."""
    workers = {t.number: t.outcome.worker or 0 for t in data.timed if t.outcome}
    chart = Chart(min(6.0, 1.5 + 0.22 * len(set(workers.values()))))
    [axes] = chart.panels()
    unit, size = _time_unit(data.elapsed)
    is_dense = len(workers) > 500
    for status, colour in ("ok", BLUE), ("failed", RED), ("timeout", PURPLE):
        if numbers := [trial.number for trial in data.timed if trial.status == status]:
            x = np.array([data.spans[number] for number in numbers])[:, [0, 1, 1, 0]] / size
            y = np.array([[workers[number]] for number in numbers]) + 0.4 * np.array([-1, -1, 1, 1])
            bars = PolyCollection(list(np.dstack([x, y])), color=colour, label=status)
            bars.set(linewidth=0.2 if is_dense else 0.4, rasterized=is_dense, alpha=0.7)
            axes.add_collection(bars)
    axes.autoscale()
    axes.set(xlabel=f"time ({unit})", ylabel="worker")
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    chart.add_legend(axes)
    return chart


def _time_unit(seconds: float) -> tuple[str, float]:
    units = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))
    return next(((name, size) for name, size in units if seconds > 3 * size), ("seconds", 1.0))
