"""The Pareto plot of a study with several objectives."""

from collections.abc import Sequence
from itertools import combinations

from simcouple.interfaces.candidate import Candidate
from simcouple.reporting.charts.canvas import BLUE, GREY, ORANGE, Chart, axis_label, dots
from simcouple.reporting.study_data import StudyData

_MOST_PAIRS = 6


def pareto_plot(data: StudyData) -> Chart:
    """Plot the Pareto front for each pair of objectives, and the growth of its hypervolume."""
    result = data.result
    pairs = list(combinations([goal.name for goal in data.objectives], 2))[:_MOST_PAIRS]
    columns = 2 if len(pairs) in (1, 3) else 3
    chart = Chart(0.4 + 3.6 * -(-(len(pairs) + 1) // columns))
    *panels, growth = chart.panels(len(pairs) + 1, columns)
    for axes, pair in zip(panels, pairs, strict=True):
        dots(
            axes, *_values(result.pareto, pair), color=BLUE, alpha=1, label="Pareto front", zorder=3
        )
        if result.best:
            star = {"color": ORANGE, "ms": 14, "label": "suggested compromise", "zorder": 4}
            axes.plot(*_values([result.best], pair), "*", **star)  # type: ignore[arg-type]
        if len(result.pareto) > 2:
            axes.margins(0.3)
            axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        others = [point for point in data.points.values() if point.feasible]
        dots(axes, *_values(others, pair), color=GREY, label="other designs")
        axes.set(xlabel=axis_label(data.problem, pair[0]), ylabel=axis_label(data.problem, pair[1]))
    growth.plot(*data.volumes, color=BLUE)
    growth.set(xlabel="evaluation", ylabel="hypervolume")
    chart.add_legend(panels[0])
    return chart


def _values(points: Sequence[Candidate], names: Sequence[str]) -> list[list[float]]:
    return [[point.outputs[name] for point in points] for name in names]
