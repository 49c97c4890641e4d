"""The sections that list trials: the failures, and the table of all."""

import heapq
import re
from collections import defaultdict

from simcouple.interfaces.trial import Trial
from simcouple.reporting.export import Rows, exported_trials, trial_rows
from simcouple.reporting.html.report import Fold, Section
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.formatting import brief, counted, setting

_CAUSES, _NUMBERS = 20, 12
_MOST_CELLS, _LONGEST_CELL = 1_200_000, 120


def failures(runs: StudyData) -> Section:
    """Causes that differ only in their numbers are one."""
    groups: dict[str, list[Trial]] = defaultdict(list)
    for trial in (trial for trial in runs.trials if not trial.ok):
        first_line = trial.failure.partition("\n")[0][:300]
        groups[re.sub(r"(?<!status )(?<![\d.])-?\d[\d.e+-]*", "…", first_line)].append(trial)
    commonest = heapq.nlargest(_CAUSES, groups, lambda pattern: len(groups[pattern]))
    folds = [_cause(runs, pattern, groups[pattern]) for pattern in commonest]
    others = len(groups) - len(folds)
    more = [f"{counted(others, 'rarer cause')} can be found among the trials."]
    return Section("Failures", text=more * bool(others), folds=folds)


def _cause(runs: StudyData, pattern: str, trials: list[Trial]) -> Fold:
    last, numbers = trials[-1], [str(trial.number) for trial in trials]
    numbers[_NUMBERS:] = ["…"] * bool(numbers[_NUMBERS:])
    where = ", ".join(f"{n} = {brief(last.params[n])}" for n in runs.problem.space.free)
    cause, _, more = last.failure.partition("\n")
    if not all(trial.failure.startswith(cause) for trial in trials):
        cause, more = pattern, last.failure
    which = "Trials {}. The last" if trials[1:] else "Trial {}, which"
    return Fold(
        f"{len(trials):,} \N{MULTIPLICATION SIGN} {cause[:300] or 'no cause given'}",
        f"{which.format(', '.join(numbers))} had {where or 'fixed settings'}.",
        "\n".join(filter(None, [more[:2000], last.log_tail])),
    )


def table(runs: StudyData) -> Section:
    header, rows = trial_rows(runs.result)
    text = "A click on a title sorts. Numbers are rounded here, but not in an export."
    if len(rows) > (most := _MOST_CELLS // len(header)):
        on_front = {trial.number for point in runs.result.pareto for trial in point.trials}
        by_merit = sorted(
            exported_trials(runs.result),
            key=lambda t: (t.number not in on_front, t.violation, t.loss),
        )
        kept = {trial.number for trial in by_merit[:most]}
        text += f" To keep this file small, these are only the best {most:,} of {len(rows):,}."
        rows = [row for row in rows if row[0] in kept]
    return Section("Trials", text=[text], sortable=_for_reading(header, rows))


def _for_reading(header: list[str], rows: list[list[object]]) -> Rows:
    """Without columns that say nothing, and with `started` counted from the first."""
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    clock = max((name for name in header if name.rstrip("_") == "started"), key=len)
    first = min(filter(None, columns[clock]), default=0)  # An earlier result has no time.
    columns[clock] = tuple(round(max(0, started - first), 3) for started in columns[clock])
    kept = {
        n: list(map(_cell, c)) for n, c in columns.items() if any(v not in (None, "") for v in c)
    }
    return list(kept), [list(row) for row in zip(*kept.values(), strict=True)]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return float(f"{value:.6g}")
    if isinstance(value, str | dict):
        return setting(value)[:_LONGEST_CELL] if value else None
    return value
