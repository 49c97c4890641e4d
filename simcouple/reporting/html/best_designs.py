"""The report's sections on the best designs: the Pareto front, or the top ten."""

import heapq
from dataclasses import replace

from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.trial import point_key
from simcouple.problem.units import heading
from simcouple.reporting.charts.mean_intervals import interval_plot
from simcouple.reporting.charts.pareto_front import pareto_plot
from simcouple.reporting.html.report import Section, Table
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.designs import design_cells, design_rows, output_number
from simcouple.reporting.text.formats import counted, rounded, span
from simcouple.study.results.ranking import intervals

_TOP_ROWS, _FRONT_ROWS = 10, 20


def front(data: StudyData) -> Section:
    """Return the section on the Pareto front."""
    points, best = data.result.pareto, data.result.best
    chosen, step = best and best.params, -(-len(points) // _FRONT_ROWS)
    shown = [point for i, point in enumerate(points) if i % step == 0 or point.params == chosen]
    names, free = [goal.name for goal in data.objectives], _differing_first(data, shown)
    rows = design_rows(data.problem, shown, names, free)
    marked = next((i for i, point in enumerate(shown) if point.params == chosen), None)
    text = f"The front has {counted(len(points), 'design')} that no other beats in every objective."
    if data.problem.stochastic:
        text += " This is judged by estimates from noisy runs."
    if len(shown) < len(points):
        text += f" This table shows {len(shown)}. The table of trials marks them all as pareto."
    header = [heading(data.problem, name) for name in (*names, *free)]
    table, figures = Table(header, rows, marked), {"front": pareto_plot(data)}
    return Section("The Pareto front", text=[text], figures=figures, table=table)


def top_designs(data: StudyData, best: Candidate) -> Section:
    """Return the section on the best designs for a single objective.

    Replicated designs are listed first, because under noise a good single run is mostly luck.
    """
    name, is_noisy = data.objectives[0].name, data.problem.stochastic
    rest = (p for p in data.points.values() if p.feasible and p.params != best.params)
    shown = [best, *heapq.nsmallest(_TOP_ROWS - 1, rest, lambda p: (p.replications < 2, p.losses))]
    everyone = data.points.values()
    ends = [p.interval or intervals([name], p, p, everyone).get(name) for p in shown]
    free, rows = _differing_first(data, shown), []
    means = [point.outputs[name] for point in shown]
    cells = design_cells(data.problem, [point.params for point in shown], free)
    for place, (point, own) in enumerate(zip(shown, ends, strict=True), start=1):
        first = data.points[point_key(point.params)].trials[0].number
        noise = [" to ".join(rounded(end, own) for end in own or ()), str(point.replications)]
        value = output_number(data.problem, name, point.outputs[name], own or span(means))
        value += " (approximated)" * point.approximated
        rows.append([str(place), str(first), value, *noise * is_noisy, *cells[place - 1]])
    label, *labels = (heading(data.problem, each) for each in (name, *free))
    header = ["place", "first trial", label, *["95% interval", "replications"] * is_noisy, *labels]
    section = Section("The best designs", table=Table(header, rows, marked=0))
    if not any(ends):
        return section
    which = "The other designs' means" if best.interval else "The means"
    text = f"The bars are 95% intervals. {which} look too good: the same runs selected them."
    if data.result.verdict and any(point.losses < best.losses for point in shown):
        text += " So one may look better than the answer, which was chosen with allowance for luck"
        text += " and for the risk of missing a constraint." if data.problem.limits else "."
    if not all(ends):
        text += " A hollow dot has no interval."
    return replace(section, text=[text], figures={"leaders": interval_plot(means, ends, label)})


def _differing_first(data: StudyData, points: list[Candidate]) -> list[str]:
    """Return the parameters that are not fixed, with those that differ in these designs first."""
    space = data.problem.space
    names = [name for name in space if space[name].count != 1 or name in space.derived]
    return sorted(names, key=lambda n: len({p.params[n] for p in points}) == 1)
