"""The best points: with their intervals, or as a front."""

from collections.abc import Sequence
from itertools import combinations

from simcouple.interfaces.candidate import Candidate
from simcouple.reporting.charts.canvas import BLUE, GREY, ORANGE, Chart, dots, plain
from simcouple.reporting.study_data import StudyData

_MOST_PAIRS = 6


def intervals(
    leaders: Sequence[Candidate], ends: Sequence[tuple[float, float] | None], name: str
) -> Chart:
    """The first is the answer."""
    chart = Chart(0.9 + 0.3 * len(leaders))
    [axes] = chart.panels()
    for row, (leader, interval) in enumerate(zip(leaders, ends, strict=True)):
        colour = BLUE if row else ORANGE
        if interval:
            axes.plot(interval, [row, row], color=colour, linewidth=2)
        axes.plot(leader.outputs[name], row, "o", color=colour, mfc=colour if interval else "white")
    axes.set_yticks(range(len(leaders)), [f"place {row + 1}" for row in range(len(leaders))])
    axes.set(xlabel=plain(name), ylim=(len(leaders) - 0.5, -0.5))
    return chart


def front(runs: StudyData) -> Chart:
    """Each pair of objectives near the front, and the growth of its hypervolume."""
    result = runs.result
    pairs = list(combinations([goal.name for goal in runs.objectives], 2))[:_MOST_PAIRS]
    columns = 2 if len(pairs) in (1, 3) else 3
    chart = Chart(0.4 + 3.6 * -(-(len(pairs) + 1) // columns))
    *panels, growth = chart.panels(len(pairs) + 1, columns)
    for axes, (across, up) in zip(panels, pairs, strict=True):

        def places(
            points: Sequence[Candidate], pair: tuple[str, str] = (across, up)
        ) -> list[list[float]]:
            return [[point.outputs[name] for point in points] for name in pair]

        dots(axes, *places(result.pareto), color=BLUE, alpha=1, label="Pareto front", zorder=3)
        if result.best:
            star = {"color": ORANGE, "ms": 14, "label": "suggested compromise", "zorder": 4}
            axes.plot(*places([result.best]), "*", **star)  # type: ignore[arg-type]
        if len(result.pareto) > 2:
            axes.margins(0.3)
            axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        others = [point for point in runs.points.values() if point.feasible]
        dots(axes, *places(others), color=GREY, label="other settings")
        axes.set(xlabel=plain(across), ylabel=plain(up))
    growth.plot(*runs.volumes, color=BLUE)
    growth.set(xlabel="evaluation", ylabel="hypervolume")
    chart.explain(panels[0])
    return chart
