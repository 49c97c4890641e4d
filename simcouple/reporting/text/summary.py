"""The summary of a study, whose sentences the terminal and the report share."""

import math
import os
from collections import Counter
from pathlib import Path

from simcouple.evaluation.run_folders import runs_folder, workdir
from simcouple.execution.logs import log_file
from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.trial import Trial, point_key
from simcouple.interfaces.verdict import Verdict
from simcouple.problem.units import heading
from simcouple.reporting.text import designs, formats
from simcouple.reporting.text.formats import columns, counted, listing, rounded
from simcouple.study.results.ranking import is_fresh
from simcouple.study.results.result import Result

_FRONT_ROWS = 12
_CAUSES = 3

REVISED = "A run that this study used has been withdrawn or corrected. Run the study again."


def summarize(result: Result, store: Path) -> list[str]:
    """Return lines on the best design, how sure it is, and what failed."""
    result = result.flattened()
    lines = replay_lines(result) if result.offline else []
    if result.pareto:
        lines += _front(result)
    if result.best:
        lines += [verdict_line(result, result.best)]
        lines += _design(result, result.best)
        lines += assurances(result, result.best)
        lines += _folder(result, result.best, store)
    elif result.closest:
        lines += [closest_line(result.closest)]
        lines += _design(result, result.closest)
        lines += [designs.violations(result.problem, result.closest)]
    else:
        lines += [nothing_line(result)]
    lines += result.no_effect.values()
    if result.stop_reason == StopReason.REVISED:
        lines += [REVISED]
    causes = Counter(trial.failure for trial in result.trials if not trial.ok)
    if causes:
        runs, failed = runs_folder(store), (trial for trial in result.trials if not trial.ok)
        folders = (workdir(runs, result.study, t.number, _failed_case(result, t)) for t in failed)
        has_logs = any(os.path.exists(log_file(folder)) for folder in folders)
        logs = f" (logs in {os.path.relpath(runs / str(result.study))})" * has_logs
        lines += [f"Failures{logs}:"]
        lines += [f"  {n} x {_first_line(cause)}" for cause, n in causes.most_common(_CAUSES)]
        if len(causes) > _CAUSES:
            lines += [f"  and {counted(len(causes) - _CAUSES, 'other cause')}"]
    return lines


def replay_lines(result: Result) -> list[str]:
    """Return lines on how an offline study was answered, and how long it would have taken."""
    distances = [trial.distance for trial in result.trials if trial.approximated]
    line = f"Offline: {result.evaluations - len(distances)} from stored runs"
    if distances:
        line += f", {len(distances)} approximated at a distance of up to {max(distances):.2g}"
    lines = [f"{line}."]
    if result.virtual_time and result.virtual_workers:
        lines += [
            f"On {counted(result.virtual_workers, 'worker')} the study would take "
            f"{formats.duration(result.virtual_time)}, "
            f"with {result.utilization:.0%} of them busy."
        ]
    return lines


def verdict_line(result: Result, best: Candidate) -> str:
    title = "Suggested compromise" if result.pareto else "Best"
    return f"{title}: {designs.headline(result.problem, best)}{_certainty(result, best)}"


def closest_line(closest: Candidate) -> str:
    mark = " (approximated)" * closest.approximated
    return f"No design has met the constraints. The closest{mark}:"


def nothing_line(result: Result) -> str:
    """Return the sentence that says why a study has no best design yet."""
    if result.failed < result.evaluations:
        return "No evaluation at full fidelity has succeeded yet."
    return "No evaluation has succeeded yet." if result.trials else "No evaluation has ended yet."


def is_constant(result: Result) -> bool:
    """Return whether several designs have succeeded, and all with the same objective values."""
    trials = [trial for trial in (*result.earlier, *result.trials) if trial.is_comparable]
    names = [goal.name for goal in result.problem.objectives]
    values = {tuple(t.outputs[name] for name in names) or t.losses for t in trials}
    return len(values) == 1 and _design_count(result) > 1


def _design_count(result: Result) -> int:
    trials = (*result.earlier, *result.trials)
    return len({point_key(trial.params) for trial in trials if trial.is_comparable})


def assurances(result: Result, best: Candidate) -> list[str]:
    """Return sentences on how far the best design can be trusted."""
    runs = [trial for trial in result.trials if trial.params == best.params and not trial.fidelity]
    lines = []
    if (number := best.trials[0].number) < 0:
        lines += [f"It was in the store before this study began, and counts as its trial {number}."]
    if not best.feasible:
        where = "On fresh seeds" if all(map(is_fresh, best.trials)) else "In its last runs"
        lines += [f"{where} this design breaks a constraint. Tighten it, or raise the budget."]
    if result.is_choice_outdated and best.trials[0].role != "confirm":
        lines += ["It was chosen before the latest trials ended."]
    if failed := sum(not trial.ok for trial in runs):
        noun = "trials" if result.problem.cases else "runs"
        lines += [f"{failed} of its {len(runs)} {noun} failed. The values here leave those out."]
    if is_constant(result):
        lines += ["Every design gave the same value, so none is better than another so far."]
    if best.interval and len({t.loss for t in (*result.earlier, *result.trials) if t.ok}) == 1:
        lines += ["Every run gave the same value, but a rare different value cannot be ruled out."]
    return lines + (_selection(result, result.verdict) if result.verdict else [])


def _selection(result: Result, verdict: Verdict) -> list[str]:
    """Return sentences on the probability of correct selection."""
    if verdict.pcs is None:
        return []
    zone = f"within {verdict.indifference:g} of " * bool(verdict.indifference)
    among = f"{counted(verdict.among, 'design')} compared"
    is_in_doubt = result.problem.limits and (verdict.feasibility or 0) < 0.995
    claim = "meets the constraints and is" if is_in_doubt else "is"
    lines = [
        f"The probability is {_percent(verdict.pcs)} that it {claim} {zone}the best of the {among}."
    ]
    if verdict.feasibility is not None and verdict.feasibility < verdict.confidence:
        lines += [f"The probability that it is feasible is only {_percent(verdict.feasibility)}."]
    confidence = f"{100 * verdict.confidence:g}%"
    if verdict.margin and not verdict.is_confident:
        margin = formats.rounded_up(verdict.margin)
        lines += [f"With {confidence} probability, none of them is better by more than {margin}."]
    if verdict.is_goal and verdict.is_confident:
        lines += [f"That reaches the confidence of {confidence}."]
    elif verdict.is_goal and result.stop_reason is None:
        lines += [f"The confidence of {confidence} has not been reached yet."]
    elif verdict.is_goal:
        cause = (
            "The budget was spent"
            if result.stop_reason == StopReason.BUDGET
            else "The study stopped"
        )
        lines += [
            f"{cause} before the confidence of {confidence} was reached. "
            "A larger budget continues this study. A larger `indifference` starts another from it."
        ]
    return lines


def _percent(probability: float) -> str:
    """Return a percentage, rounded down so that it claims no more than is known."""
    if probability < 0.01:
        return "below 1%"
    return "above 99%" if probability > 0.99 else f"{math.floor(100 * probability + 1e-9)}%"


def _certainty(result: Result, best: Candidate) -> str:
    """Return the remark in parentheses after the best value: its interval, or a caveat."""
    if best.intervals:
        ranges = " and ".join(
            " to ".join(rounded(end, ends) for end in ends) for ends in best.intervals.values()
        )
        runs = f"{best.replications} runs on fresh seeds" if best.trials[1:] else "a fresh seed"
        return f" (95% interval{'s' * (not best.interval)} {ranges}, from {runs})"
    if best.approximated:
        return f" (approximated, {best.distance:.2g} from the nearest stored run, so simulate it)"
    if result.problem.stochastic and _design_count(result) == 1:  # There is no selection bias.
        return f" (from {counted(best.replications, 'noisy run')})"
    if result.problem.stochastic and result.offline:
        return " (drawn from stored noisy runs and not confirmed, so probably too good)"
    if result.problem.stochastic:
        runs = counted(best.replications, "noisy run")
        return f" (from {runs} and not confirmed, so probably too good)"
    return ""


def _design(result: Result, design: Candidate) -> list[str]:
    """Return a design's parameters, outputs and limits. The closest one's breaches come later."""
    problem, is_best = result.problem, design is result.best
    shown = designs.objective_names(problem, design) if is_best else []
    limits = designs.limit_texts(problem, design.outputs, lambda each: is_best or each.margin >= 0)
    blocks = {
        "Outputs of this design:": designs.other_outputs(problem, design, shown),
        "Limits:" if is_best else "Limits that it meets:": limits,
    }
    lines = listing(designs.answer_texts(result, design))
    for title, texts in blocks.items():
        lines += [title, *listing(texts)] if texts else []
    return lines


def _front(result: Result) -> list[str]:
    front = result.pareto
    shown = min(len(front), _FRONT_ROWS)
    points = [front[round(i * (len(front) - 1) / max(1, shown - 1))] for i in range(shown)]
    outputs = designs.objective_names(result.problem, front[0])
    params = list(result.problem.space.free)[:6]
    rows = designs.design_rows(result.problem, points, outputs, params)
    for row, point in zip(rows, points, strict=True):
        row.append(f"approximated, at distance {point.distance:.2g}" * point.approximated)
    part = f", {shown} shown; `simcouple export` has them all" if shown < len(front) else ""
    if result.problem.stochastic:
        is_estimated = result.verdict and result.verdict.front
        part += "; estimated means" if is_estimated else "; noisy runs, so probably too good"
    title = f"Pareto front ({counted(len(front), 'design')}{part}):"
    reference = ", ".join(f"{name} = {rounded(value)}" for name, value in result.reference.items())
    header = [heading(result.problem, name) for name in (*outputs, *params)]
    lines = [title, *columns([[*header, ""], *rows])]
    if (volume := result.hypervolume) is not None:
        lines += [f"Hypervolume: {rounded(volume)}, measured from {reference}."]
    return lines


def _folder(result: Result, best: Candidate, store: Path) -> list[str]:
    # After a correction, a trial's folder holds the run that was wrong.
    own = (trial.number for trial in best.trials if not trial.cached)
    folders = (workdir(runs_folder(store), result.study, number) for number in own)
    if cases := result.problem.cases:
        kept = (f for f in folders if any(os.path.isdir(f"{f}.{case}") for case in cases))
        return [f"Its folders: {os.path.relpath(folder)}.*" for folder in kept][-1:]
    return [f"Its folder: {os.path.relpath(f)}" for f in folders if os.path.isdir(f)][-1:]


def _failed_case(result: Result, trial: Trial) -> str:
    case = trial.failure.partition(":")[0].removeprefix("case ")
    return case if case in result.problem.cases else ""


def _first_line(text: str) -> str:
    return text.partition("\n")[0][:200]
