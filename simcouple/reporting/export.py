"""A study's trials as CSV or JSON."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO

from simcouple.interfaces.trial import Trial
from simcouple.study.results.result import Result
from simcouple.util.errors import InputError

Rows = tuple[list[str], list[list[Any]]]
"""A header, and the rows below it."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def write_json(result: Result, stream: TextIO) -> None:
    trials = [
        {
            "trial": trial.number,
            "status": trial.status,
            "params": trial.params,
            "outputs": trial.outputs,
            "errors": trial.errors,
            "series": {name: asdict(series) for name, series in trial.series.items()},
            **_details(trial, result),
            "log_tail": trial.log_tail,
        }
        for trial in exported_trials(result)
    ]
    json.dump({**result.to_dict(), **result.problem.describe(), "trials": trials}, stream, indent=1)
    stream.write("\n")


def write_csv(result: Result, stream: TextIO) -> None:
    header, rows = trial_rows(result)
    csv.writer(stream, lineterminator="\n").writerows(map(csv_cell, row) for row in (header, *rows))


def exported_trials(result: Result) -> list[Trial]:
    """The study's own, then those earlier results that are on its Pareto front."""
    earlier = (t for point in result.pareto for t in point.trials if t.number < 0)
    return [*result.trials, *earlier]


def trial_rows(result: Result) -> Rows:
    """A row for each trial: its number and status, parameters, outputs, errors, then details."""
    params, trials = list(result.problem.space), exported_trials(result)
    outputs = list(dict.fromkeys(name for trial in trials for name in trial.outputs))
    errors = list(dict.fromkeys(name for trial in trials for name in trial.errors))
    on_front = {trial.number for point in result.pareto for trial in point.trials}
    chosen, volume = result.best and result.best.params, result.hypervolume
    of_front = ["pareto", "compromise", "hypervolume"] if result.pareto else []
    details = [*_details(Trial(0, {}, 0), result), *of_front]
    # The user's names come first in the choice, so that a clash renames one of our columns.
    names = _unique(
        [*params, *outputs, *(f"{n}_error" for n in errors), "trial", "status", *details]
    )
    own = len(params) + len(outputs) + len(errors)
    rows = []
    for trial in trials:
        extras = {**_details(trial, result), "pareto": trial.number in on_front}
        extras |= {"compromise": trial.params == chosen, "hypervolume": volume}
        row = [trial.number, trial.status, *map(trial.params.get, params)]
        row += [*map(trial.outputs.get, outputs), *map(trial.errors.get, errors)]
        rows.append([*row, *map(extras.get, details)])
    return [*names[own : own + 2], *names[:own], *names[own + 2 :]], rows


def _details(trial: Trial, result: Result) -> dict[str, Any]:
    replay = {
        "replayed": trial.outcome and trial.outcome.replayed,
        "approximated": trial.approximated,
        "distance": trial.distance,
    }
    return {
        "feasible": trial.feasible,
        "seed": trial.seed if result.problem.stochastic else None,
        "role": trial.role,
        "fidelity": trial.fidelity,
        "cached": trial.cached,
        "started": trial.outcome and round(trial.outcome.started, 6),
        "duration": round(trial.duration, 6),
        "worker": trial.outcome and trial.outcome.worker,
        "failure": trial.failure,
        **(replay if result.offline else {}),
    }


def _unique(names: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def csv_cell(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    if isinstance(value, bool | dict):
        return json.dumps(value)
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


@contextmanager
def output_file(path: Path) -> Iterator[TextIO]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "w", encoding="utf-8", newline="") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", file=str(path)) from None
