"""The sections on the best points."""

import heapq
from dataclasses import replace

from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.trial import point_key
from simcouple.reporting.charts import leaders as charts
from simcouple.reporting.html.report import Section, Table
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.formatting import brief, counted, figure, span
from simcouple.study.results.ranking import intervals

_LEADERS, _FRONT_ROWS = 10, 20


def front(runs: StudyData) -> Section:
    points, best = runs.result.pareto, runs.result.best
    chosen, step = best and best.params, -(-len(points) // _FRONT_ROWS)
    shown = [point for i, point in enumerate(points) if i % step == 0 or point.params == chosen]
    names, free = [goal.name for goal in runs.objectives], _differing_first(runs, shown)
    rows = [
        [*(figure(p.outputs[n]) for n in names), *(brief(p.params[n]) for n in free)] for p in shown
    ]
    marked = next((i for i, point in enumerate(shown) if point.params == chosen), None)
    text = f"{counted(len(points), 'point')} that no other setting beats in every objective."
    if runs.problem.stochastic:
        text += " That is by estimates from noisy runs."
    if len(shown) < len(points):
        text += f" The table has {len(shown)} of them; among the trials, all are marked as pareto."
    table, figures = Table([*names, *free], rows, marked), {"front": charts.front(runs)}
    return Section("The Pareto front", text=[text], figures=figures, table=table)


def leaders(runs: StudyData, best: Candidate) -> Section:
    """Under noise, replicated points come first: a single run that leads is mostly lucky."""
    name, is_noisy = runs.objectives[0].name, runs.problem.stochastic
    rivals = (p for p in runs.points.values() if p.feasible and p.params != best.params)
    shown = [best, *heapq.nsmallest(_LEADERS - 1, rivals, lambda p: (p.replications < 2, p.losses))]
    everyone = runs.points.values()
    ends = [p.interval or intervals([name], p, p, everyone).get(name) for p in shown]
    free, rows = _differing_first(runs, shown), []
    spread = span([point.outputs[name] for point in shown])
    for place, (point, own) in enumerate(zip(shown, ends, strict=True), start=1):
        first = runs.points[point_key(point.params)].trials[0].number
        noise = [" to ".join(figure(end, own) for end in own or ()), str(point.replications)]
        value = figure(point.outputs[name], own or spread) + " (approximated)" * point.approximated
        settings = (brief(point.params[parameter]) for parameter in free)
        rows.append([str(place), str(first), value, *noise * is_noisy, *settings])
    header = ["place", "first trial", name, *["95% interval", "runs"] * is_noisy, *free]
    section = Section("Leading candidates", table=Table(header, rows, marked=0))
    if not any(ends):
        return section
    which = "Those of the rivals" if best.interval else "These"
    text = f"Means with 95% intervals. {which} rest on the runs that chose them, so look too good."
    if runs.result.verdict and any(point.losses < best.losses for point in shown):
        text += " So one may look better than the answer, which allows for luck"
        text += " and for the risk of missing a constraint." if runs.problem.limits else "."
    if not all(ends):
        text += " A hollow dot has no interval."
    return replace(section, text=[text], figures={"leaders": charts.intervals(shown, ends, name)})


def _differing_first(runs: StudyData, points: list[Candidate]) -> list[str]:
    return sorted(runs.problem.space.free, key=lambda n: len({p.params[n] for p in points}) == 1)
