"""The text that `simcouple check` prints."""

import os
from collections import Counter
from textwrap import indent

from simcouple.evaluation.check.check_result import CheckResult
from simcouple.evaluation.check.check_runs import CheckTrial
from simcouple.execution.logs import log_file
from simcouple.problem.cases import split_name
from simcouple.reporting.text.designs import design_texts, output_texts
from simcouple.reporting.text.formats import columns, counted, duration, listed

_MOST_FAILURES = 3
_TIMEOUT_MARGIN = 1.5


def describe_check(findings: CheckResult) -> list[str]:
    lines = _runs(findings)
    if findings.durations:
        lines += [*_time(findings), *_repeating(findings), *_parameters(findings)]
    texts = output_texts(findings.plan.problem, findings.constant)
    if constant := [f"{name} = {text}" for name, text in texts.items()]:
        lines += [f"These outputs never changed: {listed(constant, 12)}."]
    lines += [_identical(findings, cases) for cases in findings.identical_cases[:_MOST_FAILURES]]
    lines += findings.warnings
    if findings.has_passed and findings.undecided:
        return [*lines, "The check has found no fault, but could not test every parameter."]
    return [*lines, f"The check has {'passed' if findings.has_passed else 'failed'}."]


def _runs(findings: CheckResult) -> list[str]:
    count, failures = len(findings.runs), findings.failures
    cached = sum(run.cached for run in findings.runs)
    origin = f", of which {cached} came from the cache" * bool(cached)
    if reread := sum(run.reread for run in findings.runs):
        origin += f" ({reread} read again from the archive)"
    if failed := sum(run.has_failed for run in findings.runs):
        lines = [f"{failed} of {counted(count, 'run')} failed."]
    elif failures:
        lines = [f"No run failed, but a formula is undefined in {counted(len(failures), 'trial')}."]
    else:
        lines = [f"The model runs: all {count} runs succeeded{origin}."]
    if findings.default != findings.plan.problem.space.typical():
        texts = design_texts(findings.plan.problem, findings.default)
        design = listed([f"{name} = {text}" for name, text in texts.items()])
        lines += [f"The defaults break a constraint, so the check began at {design}."]
    for index, trial in enumerate(failures[:_MOST_FAILURES]):
        lines += _failure(trial, findings, with_log=index == 0)
    return lines


def _failure(trial: CheckTrial, findings: CheckResult, with_log: bool) -> list[str]:
    assert trial.outcome
    problem = findings.plan.problem
    texts, usual = (design_texts(problem, params) for params in (trial.params, findings.default))
    changes = [f"{name} = {text}" for name, text in texts.items() if text != usual[name]]
    where = f"With {listed(changes, 12)}" if changes else "At the default design"
    lines = [f"{where}: {trial.outcome.failure}"]
    if (run := trial.failed_run) is None:
        return lines
    if with_log and trial.outcome.log_tail:
        lines += [indent(trial.outcome.log_tail, "  | ", lambda _: True)]
    places = {"folder": str(run.folder), "log": log_file(str(run.folder))}
    found = {kind: path for kind, path in places.items() if os.path.exists(path)}
    return lines + [f"  Its {kind}: {os.path.relpath(path)}" for kind, path in found.items()]


def _identical(findings: CheckResult, cases: list[str]) -> str:
    inputs = [findings.plan.problem.cases[case] for case in cases]
    names = dict.fromkeys(name for own in inputs for name in own)
    differing = [n for n in names if any(own.get(n) != inputs[0].get(n) for own in inputs)]
    return (
        f"The cases {listed(cases, 6)} gave the same outputs for every design. Check that "
        f"{listed(differing, 6)} {'reach' if differing[1:] else 'reaches'} the model."
    )


def _time(findings: CheckResult) -> list[str]:
    settings, run, study = findings.plan.settings, findings.run_seconds, findings.study_seconds
    assert run is not None and study is not None
    cases = len(findings.plan.problem.cases)
    work = counted(findings.evaluations, "evaluation") + f" in {counted(cases, 'case')}" * bool(
        cases
    )
    lines = [
        f"A run takes {_about(run)}, so simulating {work} "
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
    texts = {
        name: listed(_without_cases(findings, own), 6) for name, own in findings.effects.items()
    }
    texts |= dict.fromkeys(findings.no_effect, f"nothing{beyond}")
    texts |= dict.fromkeys(findings.undecided, "not known")
    rows = [[name, texts[name]] for name in problem.space if name in texts]
    lines = ["What each parameter changed:", *columns(rows)] if rows else []
    if solved := list(problem.space.solved):
        lines += [f"An equality made {listed(solved, 6)} change with the other parameters."]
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
        causes += ["it is active in no allowed design"] * any(problem.space[n].when for n in names)
        lines += [f"The effect of {listed(names)} is not known: {', or '.join(causes)}."]
    return lines


def _without_cases(findings: CheckResult, outputs: list[str]) -> list[str]:
    """Return the outputs, with `stress` in place of its name in every case."""
    cases = findings.plan.problem.cases
    stems = [split_name(name, cases) for name in outputs]
    counts = Counter(stem for stem, case in stems if case)
    pairs = zip(outputs, stems, strict=True)
    return list(dict.fromkeys(s if counts[s] == len(cases) else name for name, (s, _) in pairs))
