"""The plot of the best designs' means, with their confidence intervals."""

from collections.abc import Sequence

from simcouple.reporting.charts.canvas import BLUE, ORANGE, Chart, plain


def interval_plot(
    means: Sequence[float], intervals: Sequence[tuple[float, float] | None], name: str
) -> Chart:
    """Plot the mean of the objective `name` for each design. The first design is the answer."""
    chart = Chart(0.9 + 0.3 * len(means))
    [axes] = chart.panels()
    for row, (mean, interval) in enumerate(zip(means, intervals, strict=True)):
        colour = BLUE if row else ORANGE
        if interval:
            axes.plot(interval, [row, row], color=colour, linewidth=2)
        axes.plot(mean, row, "o", color=colour, mfc=colour if interval else "white")
    axes.set_yticks(range(len(means)), [f"place {row + 1}" for row in range(len(means))])
    axes.set(xlabel=plain(name), ylim=(len(means) - 0.5, -0.5))
    return chart
