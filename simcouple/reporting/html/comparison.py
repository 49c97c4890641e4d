"""The sections of a comparison's report."""

from collections.abc import Iterator
from functools import partial
from importlib.metadata import version

from simcouple.comparison.results import Comparison
from simcouple.reporting.charts import comparison as charts
from simcouple.reporting.export import Rows
from simcouple.reporting.html.report import Report, Section, Table
from simcouple.reporting.text import comparison as wording
from simcouple.reporting.text.formatting import counted

_COLUMNS = "seed value reported regret distance evaluations failed approximated".split()  # noqa: SIM905


def comparison_report(comparison: Comparison, title: str = "A comparison") -> Report:
    sizes = [
        counted(len(comparison.overall), "optimizer"),
        counted(len(comparison.problems), "problem"),
    ]
    subtitle = f"{' on '.join(sizes)}, over {counted(comparison.seeds, 'seed')}."
    return Report(title, subtitle, partial(_sections, comparison), partial(_rows, comparison))


def _sections(comparison: Comparison) -> Iterator[Section]:
    yield _answer(comparison)
    for name, contest in comparison.problems.items():
        header, *rows = wording.contest_rows(contest)
        text = [wording.contest_title(name, contest, comparison.seeds) + "."]
        figures = {f"convergence: {name}": charts.contest(contest)}
        yield Section(name, text=text, figures=figures, table=Table(header, rows))
    curves = (
        "the median and middle half, over the seeds, of the point with the best run so far; by its "
        "true value where that is known. Under noise the final answer may be another point"
    )
    facts = {"curves": curves, "boxes": "the final answers", **wording.LEGEND}
    yield Section(
        "How to read this", facts=facts | {"report by": f"simcouple {version('simcouple')}"}
    )


def _answer(comparison: Comparison) -> Section:
    overall, problems = comparison.overall, comparison.problems
    lowest = min(ranks["mean_rank"] for ranks in overall.values())
    winners = [label for label, ranks in overall.items() if ranks["mean_rank"] == lowest]
    lead = f"Best mean rank: {' and '.join(winners)}, with {lowest:.2f}"
    if all(s.rank == 1 for contest in problems.values() for s in contest.optimizers.values()):
        lead = f"No difference is significant. {lead}"
    facts = {}
    for name, contest in problems.items():
        top = [label for label, standing in contest.optimizers.items() if standing.rank == 1]
        if len(top) == len(overall):
            facts[name] = "No difference is significant."
        else:
            facts[name] = f"Not significantly worse than any other: {', '.join(top)}."
    return Section("The answer", lead, facts, figures={"ranks": charts.ranks(comparison)})


def _rows(comparison: Comparison) -> Rows:
    return ["problem", "optimizer", *_COLUMNS], [
        [name, label, *(getattr(run, column) for column in _COLUMNS)]
        for name, contest in comparison.problems.items()
        for label, standing in contest.optimizers.items()
        for run in standing.runs
    ]
