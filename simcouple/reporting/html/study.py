"""The report of a study: which sections it has, and in what order."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.reporting.charts.convergence import convergence_plot, worker_timeline
from simcouple.reporting.export import trial_rows
from simcouple.reporting.html import trials
from simcouple.reporting.html.answer import answer
from simcouple.reporting.html.best_designs import front, top_designs
from simcouple.reporting.html.parameter_importance import parameters
from simcouple.reporting.html.report import Report, Section
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.formats import counted, plugin_names
from simcouple.reporting.text.options import as_toml
from simcouple.study.results.result import Result

_OBJECTIVES, _LISTED_CASES = 4, 20

Pictures = Callable[[], Section | None]


def study_report(
    result: Result, start: Params | None = None, pictures: Pictures | None = None
) -> Report:
    result, about = result.flattened(), result.about
    state = result.stop_reason or "still running"
    subtitle = f"Study {result.study}: {plugin_names(about)}; {state}."
    sections = partial(_sections, result, start, pictures)
    return Report(about.get("name") or "A study", subtitle, sections, partial(trial_rows, result))


def _sections(result: Result, start: Params | None, pictures: Pictures | None) -> Iterator[Section]:
    data = StudyData(result)
    yield answer(data, start)
    goals = data.objectives[:_OBJECTIVES]
    if data.good:
        charts = {data.named("progress", g): convergence_plot(data, i) for i, g in enumerate(goals)}
        yield Section("Progress", figures=charts)
    if result.pareto:
        yield front(data)
    elif result.best:
        yield top_designs(data, result.best)
    for goal in goals if data.known else ():
        yield from parameters(data, goal)
    if pictures and (section := pictures()):
        yield section
    if data.elapsed:
        yield _workers(data)
    if result.failed:
        yield trials.failures(data)
    if data.trials or result.pareto:
        yield trials.table(data)
    yield _provenance(result)


def _workers(data: StudyData) -> Section:
    workers = len({trial.outcome.worker for trial in data.timed if trial.outcome})
    busy = sum(trial.duration for trial in data.timed) / workers / data.elapsed
    text = (
        f"The study used {counted(workers, 'worker')}, busy for {min(busy, 1):.0%} of the time. "
        "Pauses of over a minute are left out."
    )
    return Section("Workers", text=[text], figures={"timeline": worker_timeline(data)})


def _provenance(result: Result) -> Section:
    labels = {"version": "tool's version", "fingerprint": "model's fingerprint"}
    about = {labels.get(key, key): text for key, text in result.about.items() if key != "name"}
    described = result.problem.describe()
    described["constraints"] = _constraints_once(result.problem)
    for table in ("cases", "formulas", "objectives", "constraints"):
        entries = [f"{n} = {as_toml(v)}" for n, v in described.get(table, {}).items()]
        if table == "cases" and entries[_LISTED_CASES + 1 :]:
            entries[_LISTED_CASES:] = [f"and {len(entries) - _LISTED_CASES} more"]
        about[table] = "; ".join(entries)
    about["report by"] = f"simcouple {version('simcouple')}"
    facts = {label.capitalize(): text for label, text in about.items() if text}
    return Section("Versions and fingerprint", facts=facts)


def _constraints_once(problem: Problem) -> dict[str, Any]:
    """Return the constraints' table, with one entry for a limit that is alike in every case."""
    table: dict[str, Any] = problem.describe()["constraints"]
    for stem in dict.fromkeys(problem.derived.split(limit.name)[0] for limit in problem.limits):
        names = [f"{stem}.{case}" for case in problem.cases]
        if names and all(name in table and table[name] == table[names[0]] for name in names):
            table[stem] = table[names[0]]
            for name in names:
                del table[name]
    return table
