"""The text that `simcouple check` prints."""

import os
from textwrap import indent

from simcouple.evaluation.check.check_result import CheckResult
from simcouple.evaluation.check.check_runs import CheckRun
from simcouple.execution.logs import log_file
from simcouple.reporting.text.formats import brief, columns, counted, duration, listed, rounded

_MOST_FAILURES = 3
_TIMEOUT_MARGIN = 1.5


def describe_check(findings: CheckResult) -> list[str]:
    lines = _runs(findings)
    if findings.durations:
        lines += [*_time(findings), *_repeating(findings), *_parameters(findings)]
    if constant := [f"{name} = {rounded(value)}" for name, value in findings.constant.items()]:
        lines += [f"These outputs never changed: {listed(constant, 12)}."]
    lines += findings.warnings
    if findings.has_passed and findings.undecided:
        return [*lines, "The check has found no fault, but could not test every parameter."]
    return [*lines, f"The check has {'passed' if findings.has_passed else 'failed'}."]


def _runs(findings: CheckResult) -> list[str]:
    count, failures = len(findings.runs), findings.failures
    cached = sum(run.cached for run in findings.runs)
    origin = f", of which {cached} came from the cache" * bool(cached)
    if failures:
        lines = [f"{len(failures)} of {counted(count, 'run')} failed."]
    else:
        lines = [f"The model runs: all {count} runs succeeded{origin}."]
    if findings.default != findings.plan.problem.space.typical():
        design = listed([f"{name} = {brief(value)}" for name, value in findings.default.items()])
        lines += [f"The defaults break a constraint, so the check began at {design}."]
    for index, run in enumerate(failures[:_MOST_FAILURES]):
        lines += _failure(run, findings, with_log=index == 0)
    return lines


def _failure(run: CheckRun, findings: CheckResult, with_log: bool) -> list[str]:
    assert run.outcome
    changes = [f"{n} = {brief(v)}" for n, v in run.params.items() if v != findings.default[n]]
    where = f"With {listed(changes, 12)}" if changes else "At the default design"
    lines = [f"{where}: {run.outcome.failure}"]
    if with_log and run.outcome.log_tail:
        lines += [indent(run.outcome.log_tail, "  | ", lambda _: True)]
    places = {"folder": str(run.folder), "log": log_file(str(run.folder))}
    found = {kind: path for kind, path in places.items() if os.path.exists(path)}
    return lines + [f"  Its {kind}: {os.path.relpath(path)}" for kind, path in found.items()]


def _time(findings: CheckResult) -> list[str]:
    settings, run, study = findings.plan.settings, findings.run_seconds, findings.study_seconds
    assert run is not None and study is not None
    lines = [
        f"A run takes {_about(run)}, so simulating {counted(findings.evaluations, 'evaluation')} "
        f"on {counted(findings.plan.workers, 'worker')} will take {_about(study)}."
    ]
    if settings.time_limit and study > settings.time_limit:
        lines += [f"The time_limit of {duration(settings.time_limit)} will end the study sooner."]
    slowest = max(findings.durations)
    if settings.timeout and _TIMEOUT_MARGIN * slowest > settings.timeout:
        lines += [
            f"The slowest run took {duration(slowest)}, which is close to the timeout of "
            f"{duration(settings.timeout)}."
        ]
    return lines


def _about(seconds: float) -> str:
    return f"about {duration(seconds)}" if seconds >= 0.1 else "under 0.1 s"


def _repeating(findings: CheckResult) -> list[str]:
    if findings.repeatable is None:
        return []
    if findings.repeatable:
        seed = " on the same seed" * findings.is_seeded
        return [f"The model repeats: the default design gave the same outputs again{seed}."]
    sizes = listed([f"{name} by {size:.2g}" for name, size in findings.noise.items()], 12)
    scatter = f" Runs of one design scatter in {sizes} (standard deviation)." * bool(sizes)
    if findings.is_seeded:
        return [
            f"The model does not repeat on the same seed.{scatter} Check that it uses the seed."
        ]
    if findings.plan.problem.stochastic:
        return [f"The model is noisy, as the study file says.{scatter}"]
    return [
        f"The model does not repeat.{scatter} If that affects an objective or a constraint, pass "
        "the model the seed, or write stochastic = true under [simulator]."
    ]


def _parameters(findings: CheckResult) -> list[str]:
    problem, beyond = findings.plan.problem, " beyond the noise" * bool(findings.noise)
    texts = {name: listed(outputs, 6) for name, outputs in findings.effects.items()}
    texts |= dict.fromkeys(findings.no_effect, f"nothing{beyond}")
    texts |= dict.fromkeys(findings.undecided, "not known")
    rows = [[name, texts[name]] for name in problem.space if name in texts]
    lines = ["What each parameter changed:", *columns(rows)] if rows else []
    if names := findings.no_effect:
        one = len(names) == 1
        lines += [
            f"{listed(names)} {'has' if one else 'have'} no effect{beyond}. Check that "
            f"{'it reaches' if one else 'they reach'} the model, or else give "
            f"{'it a fixed value' if one else 'them fixed values'}."
        ]
    if findings.noise and findings.no_effect:
        lines += ["An effect of under about four standard deviations may have gone unseen."]
    if names := findings.undecided:
        causes = ["an output changed only when several parameters changed together"]
        causes += ["the noise hides it"] * bool(findings.noise)
        causes += ["the changed designs failed"] * bool(findings.failures)
        causes += ["no other value meets the conditions"] * bool(problem.rules)
        lines += [f"The effect of {listed(names)} is not known: {', or '.join(causes)}."]
    return lines
