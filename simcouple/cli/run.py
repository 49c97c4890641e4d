"""The commands `run` and `eval`."""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from simcouple.cli.terminal import FAILED, RESUME_HINT, note, stdout_reserved
from simcouple.config.plan import label_of
from simcouple.config.study_file import load_study
from simcouple.evaluation.required_outputs import missing_output
from simcouple.evaluation.seeds import Seeds
from simcouple.evaluation.single_run import evaluate
from simcouple.execution.logs import last_lines, log_file
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial
from simcouple.problem.parameters import Choice, Fixed
from simcouple.problem.space import Params, Space
from simcouple.reporting.text.formats import counted, duration, in_full, listing, rounded
from simcouple.reporting.text.progress import Progress
from simcouple.reporting.text.summary import summarize
from simcouple.study.results.result import Result
from simcouple.study.run_study import check_result, run_study, warn_of_no_effect
from simcouple.util.errors import InputError, OutageError, in_file, under_key

_LOG_LINES = 40


def run_command(
    path: Path, overrides: Mapping[str, Any], retry_failed: bool, as_json: bool
) -> None:
    with stdout_reserved():
        resolved = load_study(path, overrides)
    plan, store = resolved.plan, resolved.plan.settings.store
    assert store is not None
    where = counted(plan.workers, "worker")
    if resolved.executor and plan.settings.executor != "local" and not plan.settings.offline:
        where = f"through {label_of(plan.settings.executor, resolved.executor)}"
    note(
        f"{path}: {plan.labels['optimizer']} on {plan.labels['simulator']}"
        f"{' (offline)' * plan.settings.offline}, "
        f"{counted(plan.problem.evaluations, 'evaluation')}, {where}"
    )
    try:
        with stdout_reserved(), in_file(path):
            result = run_study(resolved, Progress, retry_failed)
    except KeyboardInterrupt as interrupt:
        with suppress(OSError):  # After a hang-up there is no terminal to write to.
            if hasattr(interrupt, "result"):
                _print_result(interrupt.result, store, as_json)
            note(RESUME_HINT)
        raise
    except OutageError as outage:
        _print_result(outage.result, store, as_json)  # type: ignore[attr-defined]
        raise
    if as_json or result.failed < result.evaluations or not result.trials:
        _print_result(result, store, as_json)
    with in_file(path):
        check_result(result, store)


def _print_result(result: Result, store: Path, as_json: bool) -> None:
    if as_json:
        warn_of_no_effect(result)
        print(json.dumps(result.to_dict()))
        return
    stored = result.evaluations - result.simulated
    origin = f" This call simulated {result.simulated} and took {stored} from the store."
    print(
        f"Study {result.study}: {counted(result.evaluations, 'evaluation')}, "
        f"{result.failed} failed; {result.stop_reason}.{'' if result.offline else origin}"
    )
    print(*summarize(result, store), sep="\n")


def eval_command(
    path: Path, assignments: list[str], seed: int | None, store: Path | None, as_json: bool
) -> None:
    with stdout_reserved():
        resolved = load_study(path, {"store": store, "offline": False})
        problem, settings = resolved.plan.problem, resolved.plan.settings
        assert settings.store is not None
        params = _parse_assignments(assignments, problem.space)
        for rule in problem.rules:
            if not rule.holds(params):
                message = f"this design breaks {rule.describe()!r}. Choose another with --set."
                raise InputError(message, f"constraints.{rule.name}", str(path))
        usual_seed = Seeds(settings.seed, problem.stochastic).for_search(params)
        trial = Trial(0, params, usual_seed if seed is None else seed)
        outcome, folder = evaluate(resolved, trial, settings.store)
    failure = outcome.failure or missing_output(problem, outcome) or ""
    log = Path(log_file(str(folder)))
    report = {
        "status": "failed" if failure and outcome.status == "ok" else outcome.status,
        "params": params,
        "outputs": outcome.outputs,
        "errors": outcome.errors,
        "seed": trial.seed if problem.stochastic else None,
        "duration": outcome.duration,
        "failure": failure,
        "folder": str(folder) if folder.exists() else None,
        "log": str(log) if log.exists() else None,
    }
    if log.exists():
        note("\n".join(f"| {line}" for line in last_lines(str(log), 1000)[-_LOG_LINES:]))
    print(json.dumps(report) if as_json else "\n".join(_describe(report, outcome)))
    if failure:
        sys.exit(FAILED)


def _describe(report: dict[str, Any], outcome: Outcome) -> list[str]:
    verdict = f"Failed: {report['failure']}" if report["failure"] else "Succeeded"
    seed = "" if report["seed"] is None else f" (seed {report['seed']})"
    lines = [f"Parameters{seed}:", *listing({k: in_full(v) for k, v in report["params"].items()})]
    outputs = {name: rounded(value) for name, value in outcome.outputs.items()}
    for name, error in outcome.errors.items():
        outputs[name] += f" (standard error {rounded(error)})"
    outputs |= {name: f"undefined: {reason}" for name, reason in outcome.undefined.items()}
    lines += ["Outputs:", *listing(outputs)] if outputs else []
    for key, absent in {"folder": "none", "log": "none, because the run printed nothing"}.items():
        lines.append(f"{key.title()}: {os.path.relpath(report[key]) if report[key] else absent}")
    return [*lines, f"Time: {duration(outcome.duration)}", verdict]


def _parse_assignments(assignments: list[str], space: Space) -> Params:
    """Return the design that the `--set` flags describe."""
    given: dict[str, object] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"write NAME=VALUE, not {assignment!r}.", key="--set")
        name = name.strip()
        given[name] = _parse_value(text, space.get(name))
    # --set may also give a fixed parameter another value.
    freed = {name: given[name] for name in given if isinstance(space.get(name), Fixed)}
    for name, value in freed.items():
        if type(value) is int and isinstance(space[name].typical, float):
            freed[name] = given[name] = float(value)
    with under_key("--set"):
        return Space({**space, **freed}).coerce(given)


def _parse_value(text: str, parameter: object) -> object:
    """Return a number or a bool if the text is one, unless the parameter takes it as text."""
    if isinstance(parameter, Choice) and text in parameter.choices:
        return text
    if isinstance(parameter, Fixed) and isinstance(parameter.value, str):
        return text
    for parse in (int, float, lambda word: {"true": True, "false": False}[word.lower()]):
        with suppress(ValueError, KeyError):
            return parse(text)
    return text
