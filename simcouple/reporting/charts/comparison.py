"""The charts that compare optimizers."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps

from simcouple.comparison.regret import StudyScore
from simcouple.comparison.results import Comparison, Ranking
from simcouple.interfaces.surrogate import Array
from simcouple.reporting.charts.canvas import Chart, plain
from simcouple.reporting.scales import spans_decades

_CHECKPOINTS = 200
_BOX_STYLE: dict[str, Any] = {"patch_artist": True, "orientation": "horizontal"}


def convergence_bands(found: Ranking) -> Chart:
    """Plot each optimizer's convergence over the seeds, and a box plot of its final answers."""
    chart = Chart(max(3.8, 1.6 + 0.28 * len(found.optimizers)))
    curves, boxes = chart.panels(2)
    sign = -1 if found.sense == "maximize" else 1
    name = f"{'distance to the target of ' * (found.sense == 'target')}{plain(found.objective)}"
    # Near an optimum other than 0, the values themselves would all look alike.
    runs = [run for stats in found.optimizers.values() for run in stats.runs]
    optima = [r.loss - r.regret for r in runs if r.regret is not None and math.isfinite(r.regret)]
    finals = [np.array([run.loss for run in s.runs]) for s in found.optimizers.values()]
    is_regret = bool(optima) and min(map(min, finals)) > optima[0]
    offset, sign, name = (optima[0], 1, f"regret in {name}") if is_regret else (0.0, sign, name)
    drawn = []
    for row, (label, stats) in enumerate(found.optimizers.items()):
        colour, counts = _colour(row), _counts(stats.runs)
        losses = [_loss_curve(run, counts) for run in stats.runs]
        with np.errstate(invalid="ignore"):  # A seed with no result yet is infinitely bad.
            bands = np.quantile(losses, [0.25, 0.5, 0.75], axis=0, method="averaged_inverted_cdf")
        low, middle, high = np.where(np.isfinite(bands), sign * (bands - offset), np.nan)
        curves.plot(counts, middle, color=colour, label=f" {plain(label)}")
        curves.fill_between(counts, low, high, color=colour, alpha=0.15, linewidth=0)
        answers = sign * (finals[row][np.isfinite(finals[row])] - offset)
        box = boxes.boxplot(answers, positions=[row], widths=0.6, **_BOX_STYLE)
        box["boxes"][0].set(facecolor=colour, alpha=0.7)
        box["medians"][0].set(color="k")
        drawn += [*answers, *middle[np.isfinite(middle)]]
    if drawn and (is_regret or spans_decades(np.array(drawn))) and min(drawn) > 0:
        curves.set_yscale("log")
        boxes.set_xscale("log")
    curves.set(xlabel="evaluation", ylabel=name)
    boxes.set_yticks(range(len(finals)), [plain(label, 24) for label in found.optimizers])
    boxes.set(xlabel=name, ylim=(len(finals) - 0.5, -0.5))
    chart.add_legend(curves)
    return chart


def mean_ranks(comparison: Comparison) -> Chart:
    """Plot each optimizer's mean rank as a bar, with a dot for each problem."""
    overall = comparison.overall
    chart = Chart(0.9 + 0.32 * len(overall))
    [axes] = chart.panels()
    order = sorted(overall, key=lambda label: overall[label]["mean_rank"])
    for row, label in enumerate(order):
        colour = _colour(list(overall).index(label))
        axes.barh(row, overall[label]["mean_rank"], color=colour, alpha=0.7)
        each = [found.optimizers[label].mean_rank for found in comparison.problems.values()]
        axes.plot(each, [row] * len(each), "o", color="k", ms=4, alpha=0.6)
    axes.set_yticks(range(len(order)), map(plain, order))
    axes.set(xlabel="mean rank (1 is best)", ylim=(len(order) - 0.4, -0.6))
    return chart


def _counts(runs: list[StudyScore]) -> Array:
    return np.unique(np.linspace(1, max(run.evaluations for run in runs), _CHECKPOINTS).round())


def _loss_curve(run: StudyScore, counts: Array) -> Array:
    """Return the study's loss after each of these counts of evaluations."""
    losses = np.array([math.inf, *(loss for _, loss in run.progress)])
    return losses[np.searchsorted([count for count, _ in run.progress], counts, side="right")]


def _colour(index: int) -> tuple[float, float, float, float]:
    """Return a colour of tab20: its ten strong colours first, and then the pale ones."""
    return colormaps["tab20"]((2 * index + index // 10) % 20)
