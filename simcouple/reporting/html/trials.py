"""The report's sections that list trials: the failures, and the table of all trials."""

import heapq
import re
from collections import defaultdict
from typing import Any

from simcouple.interfaces.trial import Trial
from simcouple.problem.parameters import Ordered, Real
from simcouple.reporting.export import Rows, exported_trials, trial_rows
from simcouple.reporting.html.report import Collapsible, Section
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.designs import design_texts
from simcouple.reporting.text.formats import counted, in_full, within

_CAUSES, _NUMBERS = 20, 12
_MOST_CELLS, _LONGEST_CELL = 1_200_000, 120


def failures(data: StudyData) -> Section:
    """Return the section on failures, grouped by cause. Numbers in a cause are ignored."""
    groups: dict[str, list[Trial]] = defaultdict(list)
    for trial in (trial for trial in data.trials if not trial.ok):
        first_line = trial.failure.partition("\n")[0][:300]
        groups[re.sub(r"(?<!status )(?<![\d.])-?\d[\d.e+-]*", "…", first_line)].append(trial)
    commonest = heapq.nlargest(_CAUSES, groups, lambda pattern: len(groups[pattern]))
    folds = [_cause(data, pattern, groups[pattern]) for pattern in commonest]
    others = len(groups) - len(folds)
    more = [f"{counted(others, 'rarer cause')} can be found in the table of trials."]
    return Section("Failures", text=more * bool(others), folds=folds)


def _cause(data: StudyData, pattern: str, trials: list[Trial]) -> Collapsible:
    last, numbers = trials[-1], [str(trial.number) for trial in trials]
    numbers[_NUMBERS:] = ["…"] * bool(numbers[_NUMBERS:])
    space, texts = data.problem.space, design_texts(data.problem, last.params)
    varied = (n for n in texts if space.free.keys() & space.vectors.get(n, [n]))
    where = ", ".join(f"{name} = {texts[name]}" for name in varied)
    cause, _, more = last.failure.partition("\n")
    if not all(trial.failure.startswith(cause) for trial in trials):
        cause, more = pattern, last.failure
    which = "Trials {} failed in this way. The last one" if trials[1:] else "Trial {}"
    return Collapsible(
        f"{len(trials):,} \N{MULTIPLICATION SIGN} {cause[:300] or 'no cause given'}",
        f"{which.format(', '.join(numbers))} had {where or 'only fixed parameters'}.",
        "\n".join(filter(None, [more[:2000], last.log_tail])),
    )


def table(data: StudyData) -> Section:
    """Return the section with the table of trials. A very large one keeps only the best."""
    header, rows = trial_rows(data.result, with_units=True)
    _mark_cells(data, rows)
    text = "Click a column's title to sort by it. Numbers are rounded here, but not in an export."
    if len(rows) > (most := _MOST_CELLS // len(header)):
        on_front = {trial.number for point in data.result.pareto for trial in point.trials}
        by_merit = sorted(
            exported_trials(data.result),
            key=lambda t: (t.number not in on_front, t.violation, t.loss),
        )
        kept = {trial.number for trial in by_merit[:most]}
        text += f" To keep this file small, it has only the best {most:,} of {len(rows):,}."
        rows = [row for row in rows if row[0] in kept]
    return Section("Trials", text=[text], sortable=_for_reading(header, rows))


def _mark_cells(data: StudyData, rows: list[list[Any]]) -> None:
    """Turn each cell that needs its own rounding or order into a pair: a sort key and a text."""
    problem, trials = data.problem, exported_trials(data.result)
    space = problem.space
    outputs = list(dict.fromkeys(name for trial in trials for name in trial.outputs))
    bounds = {limit.name: limit.bounds for limit in problem.limits}
    bounds |= {name: (p.low, p.high) for name, p in space.items() if isinstance(p, Real)}
    for column, name in enumerate([*space, *outputs], start=2):
        parameter = space[name] if column < 2 + len(space) else None
        for trial, row in zip(trials, rows, strict=True):
            value = row[column]
            if parameter and parameter.when and not space.is_active(name, trial.params):
                row[column] = (None, "inactive")
            elif isinstance(parameter, Ordered) and isinstance(value, str):
                row[column] = (parameter.to_unit(value), _cell(value))
            elif name in bounds and isinstance(value, float):
                low, high = bounds[name]
                if (low <= float(f"{value:.6g}") <= high) != (low <= value <= high):
                    row[column] = (value, within(value, bounds[name]))


def _for_reading(header: list[str], rows: list[list[object]]) -> Rows:
    """Return the table without its empty columns, and with `started` counted from the first."""
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    clock = max((name for name in header if name.rstrip("_") == "started"), key=len)
    first = min(filter(None, columns[clock]), default=0)  # Earlier trials have no start time.
    columns[clock] = tuple(round(max(0, started - first), 3) for started in columns[clock])
    kept = {
        n: list(map(_cell, c)) for n, c in columns.items() if any(v not in (None, "") for v in c)
    }
    return list(kept), [list(row) for row in zip(*kept.values(), strict=True)]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return float(f"{value:.6g}")
    if isinstance(value, str | dict):
        return in_full(value)[:_LONGEST_CELL] if value else None
    return value
