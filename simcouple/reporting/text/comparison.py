"""A comparison as text and as CSV."""

import csv
from typing import Any, TextIO

from simcouple.comparison.results import Comparison, Contest, Gap, Standing
from simcouple.reporting.export import csv_cell
from simcouple.reporting.text.formatting import columns, counted

LEGEND = {
    "interval": "95% bootstrap interval of the median",
    "mean rank": "the place among the optimizers on the same seed, averaged",
    "rank": "1: not significantly worse than any other (Kruskal-Wallis, Conover, 5%); 2: ...",
    "regret": "distance to the optimum in value; in %, as a share of the range of values",
    "distance": "to the optimum in parameters, as a share of their ranges",
    "radius": "the regret or distance that 90% of the seeds stay within",
}


def describe(comparison: Comparison) -> list[str]:
    lines = []
    for name, contest in comparison.problems.items():
        lines += [contest_title(name, contest, comparison.seeds), *columns(contest_rows(contest))]
        regrets = (run.regret or 0 for s in contest.optimizers.values() for run in s.runs)
        if min(regrets) < -1e-9:
            lines.append("  Some answers are better than the optimum, so that is not the true one.")
        lines.append("")
    if len(comparison.problems) > 1:
        overall = sorted(comparison.overall.items(), key=lambda item: list(item[1].values()))
        rows = [[label, f"{r['rank']:.2f}", f"{r['mean_rank']:.2f}"] for label, r in overall]
        lines += ["Over all problems", *columns([["optimizer", "rank", "mean rank"], *rows]), ""]
    return [*lines, *(f"{term:<11}{meaning}" for term, meaning in LEGEND.items())]


def write_standings(comparison: Comparison, stream: TextIO) -> None:
    """A row for each problem and optimizer."""
    writer = csv.writer(stream, lineterminator="\n")
    rows = [
        {"problem": name, "optimizer": label, **_flat(standing), "p_value": contest.p_value}
        for name, contest in comparison.problems.items()
        for label, standing in contest.optimizers.items()
    ]
    writer.writerow(rows[0])
    writer.writerows(map(csv_cell, row.values()) for row in rows)


def _flat(standing: Standing) -> dict[str, Any]:
    row = {"median": standing.median, "low": standing.interval[0], "high": standing.interval[1]}
    for key in ("mean_rank", "rank", "evaluations", "approximated", "unanswered"):
        row[key] = getattr(standing, key)
    for key in ("regret", "relative_regret", "distance"):
        gap = getattr(standing, key)
        row |= {f"{key}_{part}": gap and getattr(gap, part) for part in Gap.__annotations__}
    return row


def contest_title(name: str, contest: Contest, seeds: int) -> str:
    goal = "the distance to the target of" if contest.sense == "target" else contest.sense
    return (
        f"{name}: {goal} {contest.objective}, judged by {contest.basis}, over "
        f"{counted(seeds, 'seed')}; Kruskal-Wallis p = {contest.p_value:.2g}"
    )


def contest_rows(contest: Contest) -> list[list[str]]:
    """The header first."""
    rows = [{"optimizer": label, **_cells(s)} for label, s in contest.optimizers.items()]
    shown = [key for key in rows[0] if any(row[key] for row in rows)]
    return [shown, *([row[key] for key in shown] for row in rows)]


def _cells(standing: Standing) -> dict[str, str]:
    def gap(found: Gap | None, unit: str = "%") -> str:
        scale = 100 if unit else 1
        return f"{scale * found.mean:.3g}{unit} / {scale * found.radius:.3g}{unit}" if found else ""

    return {
        "evaluations": f"{standing.evaluations:.1f}".removesuffix(".0"),
        "median": f"{standing.median:.4g}",
        "interval": "{:.4g} to {:.4g}".format(*standing.interval) * (len(standing.runs) > 1),
        "mean rank": f"{standing.mean_rank:.2f}",
        "rank": str(standing.rank),
        "mean regret / radius": gap(standing.relative_regret) or gap(standing.regret, ""),
        "mean distance / radius": gap(standing.distance),
        "approximated": f"{standing.approximated:.1%}" if standing.approximated else "",
        "no answer": str(standing.unanswered or ""),
    }
