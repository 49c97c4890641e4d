"""A comparison's results as text and as CSV."""

import csv
from typing import Any, TextIO

from simcouple.comparison.results import Comparison, Gap, OptimizerStats, Ranking
from simcouple.reporting.export import csv_cell
from simcouple.reporting.text.formats import columns, counted

LEGEND = {
    "interval": "95% bootstrap interval of the median",
    "mean rank": "the optimizer's place among all on the same seed, averaged over the seeds",
    "rank": "1 means not significantly worse than any other (Kruskal-Wallis and Conover, 5%)",
    "regret": "how much worse than the optimum the answer is; a % is of the objective's range",
    "distance": "how far the answer's parameters are from the optimum, as a share of their ranges",
    "radius": "the regret or distance that 90% of the seeds stay within",
}


def describe(comparison: Comparison) -> list[str]:
    lines = []
    for name, ranking in comparison.problems.items():
        lines += [ranking_title(name, ranking, comparison.seeds), *columns(ranking_rows(ranking))]
        regrets = (run.regret or 0 for s in ranking.optimizers.values() for run in s.runs)
        if min(regrets) < -1e-9:
            lines.append("  Some answers are better than the optimum, so it is not the true one.")
        lines.append("")
    if len(comparison.problems) > 1:
        overall = sorted(comparison.overall.items(), key=lambda item: list(item[1].values()))
        rows = [[label, f"{r['rank']:.2f}", f"{r['mean_rank']:.2f}"] for label, r in overall]
        lines += ["Over all problems", *columns([["optimizer", "rank", "mean rank"], *rows]), ""]
    return [*lines, *(f"{term:<11}{meaning}" for term, meaning in LEGEND.items())]


def write_rankings(comparison: Comparison, stream: TextIO) -> None:
    """Write a CSV row for each problem and optimizer."""
    writer = csv.writer(stream, lineterminator="\n")
    rows = [
        {"problem": name, "optimizer": label, **_flat(stats), "p_value": ranking.p_value}
        for name, ranking in comparison.problems.items()
        for label, stats in ranking.optimizers.items()
    ]
    writer.writerow(rows[0])
    writer.writerows(map(csv_cell, row.values()) for row in rows)


def _flat(stats: OptimizerStats) -> dict[str, Any]:
    row = {"median": stats.median, "low": stats.interval[0], "high": stats.interval[1]}
    for key in ("mean_rank", "rank", "evaluations", "approximated", "unanswered"):
        row[key] = getattr(stats, key)
    for key in ("regret", "relative_regret", "distance"):
        gap = getattr(stats, key)
        row |= {f"{key}_{part}": gap and getattr(gap, part) for part in Gap.__annotations__}
    return row


def ranking_title(name: str, ranking: Ranking, seeds: int) -> str:
    goal = "the distance to the target of" if ranking.sense == "target" else ranking.sense
    return (
        f"{name}: {goal} {ranking.objective}, judged by {ranking.basis}, over "
        f"{counted(seeds, 'seed')}; Kruskal-Wallis p = {ranking.p_value:.2g}"
    )


def ranking_rows(ranking: Ranking) -> list[list[str]]:
    """Return the table of one problem's optimizers, header first, without empty columns."""
    rows = [{"optimizer": label, **_cells(s)} for label, s in ranking.optimizers.items()]
    shown = [key for key in rows[0] if any(row[key] for row in rows)]
    return [shown, *([row[key] for key in shown] for row in rows)]


def _cells(stats: OptimizerStats) -> dict[str, str]:
    def gap(found: Gap | None, unit: str = "%") -> str:
        scale = 100 if unit else 1
        return f"{scale * found.mean:.3g}{unit} / {scale * found.radius:.3g}{unit}" if found else ""

    return {
        "evaluations": f"{stats.evaluations:.1f}".removesuffix(".0"),
        "median": f"{stats.median:.4g}",
        "interval": "{:.4g} to {:.4g}".format(*stats.interval) * (len(stats.runs) > 1),
        "mean rank": f"{stats.mean_rank:.2f}",
        "rank": str(stats.rank),
        "mean regret / radius": gap(stats.relative_regret) or gap(stats.regret, ""),
        "mean distance / radius": gap(stats.distance),
        "approximated": f"{stats.approximated:.1%}" if stats.approximated else "",
        "no answer": str(stats.unanswered or ""),
    }
