"""A study's report: which sections it has, and in what order."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

from simcouple.problem.space import Params
from simcouple.reporting.charts import convergence
from simcouple.reporting.export import trial_rows
from simcouple.reporting.html import trials
from simcouple.reporting.html.answer import answer
from simcouple.reporting.html.leaders import front, leaders
from simcouple.reporting.html.parameters import parameters
from simcouple.reporting.html.report import Report, Section
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.formatting import counted
from simcouple.study.results.result import Result

_OBJECTIVES = 4

Pictures = Callable[[], Section | None]


def study_report(
    result: Result, start: Params | None = None, pictures: Pictures | None = None
) -> Report:
    about = result.about
    resolved = " on ".join(filter(None, [about.get("optimizer"), about.get("simulator")]))
    state = result.stop_reason or "still running"
    subtitle = f"Study {result.study}: {resolved}; {state}."
    sections = partial(_sections, result, start, pictures)
    return Report(about.get("name") or "A study", subtitle, sections, partial(trial_rows, result))


def _sections(result: Result, start: Params | None, pictures: Pictures | None) -> Iterator[Section]:
    runs = StudyData(result)
    yield answer(runs, start)
    goals = runs.objectives[:_OBJECTIVES]
    if runs.good:
        charts = {
            runs.named("progress", g): convergence.progress(runs, i) for i, g in enumerate(goals)
        }
        yield Section("Progress", figures=charts)
    if result.pareto:
        yield front(runs)
    elif result.best:
        yield leaders(runs, result.best)
    for goal in goals if runs.known else ():
        yield from parameters(runs, goal)
    if pictures and (section := pictures()):
        yield section
    if runs.elapsed:
        yield _workers(runs)
    if result.failed:
        yield trials.failures(runs)
    if runs.trials or result.pareto:
        yield trials.table(runs)
    yield _provenance(result)


def _workers(runs: StudyData) -> Section:
    workers = len({trial.outcome.worker for trial in runs.timed if trial.outcome})
    busy = sum(trial.duration for trial in runs.timed) / workers / runs.elapsed
    text = (
        f"{counted(workers, 'worker')}, busy for {min(busy, 1):.0%} of the time. "
        "Pauses of over a minute are left out."
    )
    return Section("Workers", text=[text], figures={"timeline": convergence.timeline(runs)})


def _provenance(result: Result) -> Section:
    labels = {"version": "tool's version", "fingerprint": "model's fingerprint"}
    about = {labels.get(key, key): text for key, text in result.about.items() if key != "name"}
    described = result.problem.describe()
    for table in ("objectives", "constraints"):
        about[table] = "; ".join(
            f"{n}: {_in_words(entry)}" for n, entry in described[table].items()
        )
    about["report by"] = f"simcouple {version('simcouple')}"
    facts = {label.capitalize(): text for label, text in about.items() if text}
    return Section("Versions and fingerprint", facts=facts)


def _in_words(entry: str | dict[str, Any]) -> str:
    return entry if isinstance(entry, str) else ", ".join(f"{k} {v:g}" for k, v in entry.items())
