"""The command `eval`."""

import json
import os
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from simcouple.cli.assignments import parse_assignments
from simcouple.cli.terminal import FAILED, note, stdout_reserved
from simcouple.config.study_file import load_study
from simcouple.evaluation.default_design import default_design
from simcouple.evaluation.required_outputs import missing_output
from simcouple.evaluation.seeds import Seeds
from simcouple.evaluation.single_run import evaluate
from simcouple.evaluation.trial_runs import runs_of
from simcouple.execution.logs import last_lines, log_file
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial
from simcouple.interfaces.trial_outcome import join_cases, with_formulas
from simcouple.problem.cases import split_name
from simcouple.problem.parameters import Fixed
from simcouple.problem.problem import Problem
from simcouple.problem.series import Series
from simcouple.problem.space import Params
from simcouple.reporting.text.designs import design_texts, limit_texts, output_texts
from simcouple.reporting.text.formats import columns, duration, in_full, listing, rounded
from simcouple.util.errors import InputError, suggest, under_key

_LOG_LINES = 40
_LISTED_CASES, _LISTED_REASONS = 12, 3


def eval_command(
    path: Path,
    assignments: list[str],
    case: str | None,
    seed: int | None,
    store: Path | None,
    as_json: bool,
) -> None:
    with stdout_reserved():
        resolved = load_study(path, {"store": store, "offline": False})
        problem, settings = resolved.plan.problem, resolved.plan.settings
        assert settings.store is not None
        if case is not None and case not in problem.cases:
            hint = suggest(case, problem.cases) if problem.cases else "The study has no [cases]."
            raise InputError(f"there is no case {case!r}. {hint}", "--case")
        params = _design(parse_assignments(assignments, problem), problem, case, path)
        usual_seed = Seeds(settings.seed, problem.stochastic).for_search(params)
        trial = Trial(0, params, usual_seed if seed is None else seed)
        runs = [run for run in runs_of(trial, problem) if case in (None, run.case)]
        ended = evaluate(resolved, runs, settings.store)
    by_case = {name: _run_report(problem, name, *run) for name, run in ended.items()}
    outcome = _trial_outcome(problem, params, {name: run[0] for name, run in ended.items()})
    reports = list(by_case.values())
    shown = next((run for run in reports if run["failure"]), reports[-1])
    report = {
        "status": outcome.status,
        "params": problem.space.nest(params),
        "outputs": outcome.outputs,
        "errors": outcome.errors,
        **({"undefined": outcome.undefined} if outcome.undefined else {}),
        "seed": trial.seed if problem.stochastic else None,
        "duration": outcome.duration,
        "failure": outcome.failure,
        "folder": shown["folder"],
        "log": shown["log"],
        **({"cases": by_case} if problem.cases else {}),
    }
    if shown["log"]:
        note("\n".join(f"| {line}" for line in last_lines(shown["log"], 1000)[-_LOG_LINES:]))
    print(json.dumps(report) if as_json else "\n".join(_describe(problem, params, report, outcome)))
    if outcome.failure:
        sys.exit(FAILED)


def _design(given: Params, problem: Problem, case: str | None, path: Path) -> Params:
    """Return the design that the `--set` flags describe, after checking that it is allowed."""
    for own in [case] if case else problem.cases:
        for name in (n for n in given if {n, n.partition("[")[0]} & problem.cases[own].keys()):
            message = f"is set by the case {own}. Change it in [cases], or choose a case by --case."
            raise InputError(message, f"--set.{name}")
    with under_key("--set"):
        problem = _with_fixed_values(problem, given)
        space, start = problem.space, default_design(problem)
        params = space.coerce_strictly({name: start[name] for name in space.free} | given)
    for rule in (rule for rule in problem.rules if not rule.holds(params)):
        message = f"this design breaks {rule.describe()!r}. Choose another with --set."
        table = "parameters" if rule.name in space.derived else "constraints"
        raise InputError(message, f"{table}.{rule.name}", str(path))
    for name in (name for name in given if not space.is_active(name, params)):
        note(f"{name} is inactive unless {space[name].when}, so it keeps its default.")
    return params


def _with_fixed_values(problem: Problem, given: Params) -> Problem:
    """Return the problem in which fixed parameters have the `given` values."""
    fixed = {}
    for name, value in given.items():
        if isinstance(old := problem.space.get(name), Fixed):
            is_real = type(value) is int and isinstance(old.value, float)
            with under_key(name):
                fixed[name] = Fixed(float(value) if is_real else value)
    if not fixed:
        return problem
    # The linear conditions have the fixed values built in, so they are read again.
    parameters = problem.space.replaced(fixed).describe(defaults=True)
    other = Problem.parse(**problem.describe() | {"parameters": parameters})
    return replace(problem, space=other.space, rules=other.rules)


def _judged(problem: Problem, case: str, run: Outcome) -> Outcome:
    """Return a run's outcome, which is a failure if it lacks a needed output. It keeps the rest."""
    lack = run.status == "ok" and missing_output(problem, run, case)
    return replace(run, status="failed", failure=lack) if lack else run


def _run_report(problem: Problem, case: str, run: Outcome, folder: Path) -> dict[str, Any]:
    run, log = _judged(problem, case, run), Path(log_file(str(folder)))
    return {
        "status": run.status,
        "duration": run.duration,
        "failure": run.failure,
        "folder": str(folder) if folder.exists() else None,
        "log": str(log) if log.exists() else None,
    }


def _trial_outcome(problem: Problem, params: Params, runs: Mapping[str, Outcome]) -> Outcome:
    """Return the trial's outcome. Even after a failure, it has every output that is known."""
    verdict = join_cases({case: _judged(problem, case, run) for case, run in runs.items()})
    if len(runs) >= len(problem.cases):
        verdict = with_formulas(verdict, params, problem)
    if not (good := {case: run for case, run in runs.items() if run.status == "ok"}):
        return verdict
    known, absent = join_cases(good), problem.cases.keys() - good.keys()
    values, reasons = problem.derived.compute(
        params, {**known.outputs, **known.series}, known.undefined
    )
    computed = {n: v.values[-1] if isinstance(v, Series) else v for n, v in values.items()}
    undefined = {  # A formula is not at fault if it only lacks a case that was not run.
        name: reason
        for name, reason in reasons.items()
        if not (absent and any(map(problem.derived.needs([name]).__getitem__, absent)))
    }
    outputs = {n: v for n, v in (known.outputs | computed).items() if n not in reasons}
    errors = {n: error for n, error in known.errors.items() if n in outputs and n not in values}
    return replace(verdict, outputs=outputs, errors=errors, undefined=known.undefined | undefined)


def _describe(
    problem: Problem, params: Params, report: dict[str, Any], outcome: Outcome
) -> list[str]:
    seed = "" if report["seed"] is None else f" (seed {report['seed']})"
    exact = {name: in_full(value) for name, value in params.items()}
    lines = [f"Parameters{seed}:", *listing(design_texts(problem, params, exact))]
    outputs = output_texts(problem, outcome.outputs)
    for name in outcome.errors.keys() & outputs.keys():
        outputs[name] += f" (standard error {rounded(outcome.errors[name])})"
    in_cases: Counter[str] = Counter()
    for name, reason in outcome.undefined.items():
        in_cases[stem := split_name(name, problem.cases)[0]] += 1
        if in_cases[stem] > _LISTED_REASONS:
            outputs[f"{stem}.* (others)"] = f"undefined in {in_cases[stem] - _LISTED_REASONS} more"
            continue
        outputs[name] = f"undefined: {reason.removeprefix(f'the formula {name!r} is undefined: ')}"
    lines += ["Outputs:", *listing(outputs)] if outputs else []
    if limits := limit_texts(problem, outcome.outputs):
        lines += ["Limits:", *listing(limits)]
    lines += _cases(report["cases"], problem) if problem.cases else _places(report)
    verdict = f"Failed: {outcome.failure}" if outcome.failure else "Succeeded"
    return [*lines, f"Time: {duration(outcome.duration)}", verdict]


def _places(report: dict[str, Any]) -> list[str]:
    absent = {"folder": "none", "log": "none, because the run printed nothing"}
    return [
        f"{key.title()}: {os.path.relpath(report[key]) if report[key] else text}"
        for key, text in absent.items()
    ]


def _cases(runs: dict[str, dict[str, Any]], problem: Problem) -> list[str]:
    """Return a table of the runs. Of many, it has the last ones, where a failure would be."""
    rows = [["case", "status", "time", "folder", "log"]]
    for case, run in list(runs.items())[-_LISTED_CASES:]:
        places = (os.path.relpath(run[key]) if run[key] else "none" for key in ("folder", "log"))
        rows.append([case, run["status"], duration(run["duration"]), *places])
    remarks = [f"{len(runs)} of {len(problem.cases)} were run"] * (len(runs) < len(problem.cases))
    remarks += [f"the last {_LISTED_CASES}, and --json lists all"] * (len(runs) > _LISTED_CASES)
    return [f"Cases ({'; '.join(remarks)}):" if remarks else "Cases:", *columns(rows)]
