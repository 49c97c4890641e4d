"""The export of a study's trials as CSV or JSON."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO

from simcouple.interfaces.trial import Trial
from simcouple.problem.units import unit_of
from simcouple.study.results.result import Result
from simcouple.util.errors import InputError

Rows = tuple[list[str], list[list[Any]]]
"""A header, and the rows below it."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def write_json(result: Result, stream: TextIO) -> None:
    result = result.flattened()
    problem = result.problem
    trials = [
        {
            "trial": trial.number,
            "status": trial.status,
            "params": problem.space.nest(trial.params),
            "outputs": trial.outputs,
            "errors": trial.errors,
            "series": {name: asdict(series) for name, series in trial.series.items()},
            **_details(trial, result),
            "log_tail": trial.log_tail,
        }
        for trial in exported_trials(result)
    ]
    units = {"units": dict(problem.units)} if problem.units else {}
    json.dump(
        {**result.to_dict(), **problem.describe(), **units, "trials": trials}, stream, indent=1
    )
    stream.write("\n")


def write_csv(result: Result, stream: TextIO) -> None:
    header, rows = trial_rows(result, with_units=True, with_case_inputs=True)
    csv.writer(stream, lineterminator="\n").writerows(map(csv_cell, row) for row in (header, *rows))


def exported_trials(result: Result) -> list[Trial]:
    """Return the study's own trials, and then the earlier ones that are on its Pareto front."""
    earlier = (t for point in result.pareto for t in point.trials if t.number < 0)
    return [*result.trials, *earlier]


def trial_rows(result: Result, with_units: bool = False, with_case_inputs: bool = False) -> Rows:
    """Return a row for each trial: number, status, parameters, outputs, errors and details.

    The cases' inputs, such as `load.lift`, let an import notice that a case has been edited since.
    """
    result = result.flattened()
    problem = result.problem
    params, trials = list(problem.space), exported_trials(result)
    cases = problem.cases.items() if with_case_inputs else ()
    inputs = {f"{name}.{case}": value for case, own in cases for name, value in own.items()}
    outputs = list(dict.fromkeys(name for trial in trials for name in trial.outputs))
    errors = list(dict.fromkeys(name for trial in trials for name in trial.errors))
    on_front = {trial.number for point in result.pareto for trial in point.trials}
    chosen, volume = result.best and result.best.params, result.hypervolume
    of_front = ["pareto", "compromise", "hypervolume"] if result.pareto else []
    details = [*_details(Trial(0, problem.space.typical(), 0), result), *of_front]
    # The user's names are listed first, so that a clash renames one of our columns and not theirs.
    users = [*params, *inputs, *outputs, *(f"{name}_error" for name in errors)]
    names, own = _unique([*users, "trial", "status", *details]), len(users)
    for index, name in enumerate([*params, *inputs, *outputs, *errors] if with_units else []):
        names[index] += f" [{unit}]" if (unit := unit_of(problem, name)) else ""
    rows = []
    for trial in trials:
        extras = {**_details(trial, result), "pareto": trial.number in on_front}
        extras["inactive"] = ", ".join(extras.get("inactive", ()))
        extras |= {"compromise": trial.params == chosen, "hypervolume": volume}
        row = [trial.number, trial.status, *map(trial.params.get, params), *inputs.values()]
        row += [*map(trial.outputs.get, outputs), *map(trial.errors.get, errors)]
        rows.append([*row, *map(extras.get, details)])
    return [*names[own : own + 2], *names[:own], *names[own + 2 :]], rows


def _details(trial: Trial, result: Result) -> dict[str, Any]:
    replay = {
        "replayed": trial.outcome and trial.outcome.replayed,
        "approximated": trial.approximated,
        "distance": trial.distance,
    }
    space = result.problem.space
    conditional = [name for name in space if space[name].when] if space.formulas() else []
    inactive = [name for name in conditional if not space.is_active(name, trial.params)]
    return {
        "feasible": trial.feasible,
        **({"inactive": inactive} if conditional else {}),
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
    """Return the names, with underscores appended to any that an earlier one has taken."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def csv_cell(value: object) -> object:
    """Return a value for a CSV cell. Text that looks like a formula gets a leading apostrophe."""
    if isinstance(value, bool | dict | list):
        return json.dumps(value)
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Create the file's folder, and turn a failure to write the file into an `InputError`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", file=str(path)) from None


@contextmanager
def output_file(path: Path) -> Iterator[TextIO]:
    with writing(path), open(path, "w", encoding="utf-8", newline="") as stream:
        yield stream
