"""The sections of a comparison's report."""

from collections.abc import Iterator
from functools import partial
from importlib.metadata import version

from simcouple.comparison.results import Comparison
from simcouple.reporting.charts import comparison as charts
from simcouple.reporting.export import Rows
from simcouple.reporting.html.report import Report, Section, Table
from simcouple.reporting.text import comparison as wording
from simcouple.reporting.text.formats import counted

_COLUMNS = "seed value reported regret distance evaluations failed approximated".split()  # noqa: SIM905


def comparison_report(comparison: Comparison, title: str = "A comparison") -> Report:
    optimizers = counted(len(comparison.overall), "optimizer")
    problems = counted(len(comparison.problems), "problem")
    subtitle = f"{optimizers} on {problems}, over {counted(comparison.seeds, 'seed')}."
    return Report(title, subtitle, partial(_sections, comparison), partial(_rows, comparison))


def _sections(comparison: Comparison) -> Iterator[Section]:
    yield _answer(comparison)
    for name, ranking in comparison.problems.items():
        header, *rows = wording.ranking_rows(ranking)
        text = [wording.ranking_title(name, ranking, comparison.seeds) + "."]
        figures = {f"convergence: {name}": charts.convergence_bands(ranking)}
        yield Section(name, text=text, figures=figures, table=Table(header, rows))
    curves = (
        "the median and the quartiles, over the seeds, of the design with the best trial so far. "
        "Its true value is used where that is known. Under noise, the final answer may differ."
    )
    facts = {"curves": curves, "boxes": "the final answers", **wording.LEGEND}
    facts["report by"] = f"simcouple {version('simcouple')}"
    yield Section("How to read this", facts=facts)


def _answer(comparison: Comparison) -> Section:
    overall, problems = comparison.overall, comparison.problems
    lowest = min(ranks["mean_rank"] for ranks in overall.values())
    winners = [label for label, ranks in overall.items() if ranks["mean_rank"] == lowest]
    lead = f"Best mean rank: {' and '.join(winners)}, with {lowest:.2f}"
    if all(s.rank == 1 for ranking in problems.values() for s in ranking.optimizers.values()):
        lead = f"No difference is significant. {lead}"
    facts = {}
    for name, ranking in problems.items():
        top = [label for label, stats in ranking.optimizers.items() if stats.rank == 1]
        leading = f"Not significantly worse than any other: {', '.join(top)}."
        facts[name] = "No difference is significant." if len(top) == len(overall) else leading
    return Section("The answer", lead, facts, figures={"ranks": charts.mean_ranks(comparison)})


def _rows(comparison: Comparison) -> Rows:
    return ["problem", "optimizer", *_COLUMNS], [
        [name, label, *(getattr(run, column) for column in _COLUMNS)]
        for name, ranking in comparison.problems.items()
        for label, stats in ranking.optimizers.items()
        for run in stats.runs
    ]
