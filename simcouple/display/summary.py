"""A study's answer in words."""

import math
import os
from collections import Counter
from pathlib import Path

from simcouple.contracts.candidate import Candidate
from simcouple.contracts.stop import Stop
from simcouple.contracts.trial import point_key
from simcouple.contracts.verdict import Verdict
from simcouple.display import wording
from simcouple.display.wording import brief, columns, counted, figure, listing, setting
from simcouple.execution.logs import log_file
from simcouple.findings.ranking import is_fresh
from simcouple.findings.result import Result
from simcouple.study.folders import runs_folder, workdir

_FRONT_ROWS = 12
_CAUSES = 3

REVISED = "A result that this study used has been withdrawn or corrected. Run the study again."


def summarize(result: Result, store: Path) -> list[str]:
    """The answer, how sure it is, and what failed."""
    lines = replay_lines(result) if result.offline else []
    if result.pareto:
        lines += _front(result)
    if result.best:
        lines += [verdict_line(result, result.best)]
        lines += _point(result.best, wording.objective_names(result.problem, result.best))
        lines += assurances(result, result.best)
        lines += _folder(result, result.best, store)
    elif result.closest:
        lines += [closest_line(result.closest)]
        lines += _point(result.closest)
        lines += [wording.misses(result.problem, result.closest)]
    else:
        lines += [nothing_line(result)]
    lines += result.no_effect.values()
    if result.stop_reason == Stop.REVISED:
        lines += [REVISED]
    causes = Counter(trial.failure for trial in result.trials if not trial.ok)
    if causes:
        runs, failed = runs_folder(store), (t.number for t in result.trials if not t.ok)
        has_logs = any(os.path.exists(log_file(workdir(runs, result.study, n))) for n in failed)
        logs = f" (logs in {os.path.relpath(runs / str(result.study))})" * has_logs
        lines += [f"Failures{logs}:"]
        lines += [f"  {n} x {_first_line(cause)}" for cause, n in causes.most_common(_CAUSES)]
        if len(causes) > _CAUSES:
            lines += [f"  and {counted(len(causes) - _CAUSES, 'other cause')}"]
    return lines


def replay_lines(result: Result) -> list[str]:
    distances = [trial.distance for trial in result.trials if trial.approximated]
    lines = [f"Offline: {result.evaluations - len(distances)} from stored runs"]
    if distances:
        lines[0] += f", {len(distances)} approximated at up to {max(distances):.2g} from real data"
    lines[0] += "."
    if result.virtual_time and result.virtual_workers:
        lines += [
            f"On {counted(result.virtual_workers, 'worker')} it would take "
            f"{wording.duration(result.virtual_time)}, with {result.utilization:.0%} of them busy."
        ]
    return lines


def verdict_line(result: Result, best: Candidate) -> str:
    title = "Suggested compromise" if result.pareto else "Best"
    return f"{title}: {wording.headline(result.problem, best)}{_certainty(result, best)}"


def closest_line(closest: Candidate) -> str:
    mark = " (approximated)" * closest.approximated
    return f"No setting has met the constraints. The closest{mark}:"


def nothing_line(result: Result) -> str:
    if result.failed < result.evaluations:
        return "No evaluation at full fidelity has succeeded yet."
    return "No evaluation has succeeded yet." if result.trials else "No evaluation has ended yet."


def is_constant(result: Result) -> bool:
    """Whether several designs have results, and all of those have the same objectives."""
    trials = [trial for trial in (*result.earlier, *result.trials) if trial.is_comparable]
    names = [goal.name for goal in result.problem.objectives]
    values = {tuple(t.outputs[name] for name in names) or t.losses for t in trials}
    return len(values) == 1 and _design_count(result) > 1


def _design_count(result: Result) -> int:
    trials = (*result.earlier, *result.trials)
    return len({point_key(trial.params) for trial in trials if trial.is_comparable})


def assurances(result: Result, best: Candidate) -> list[str]:
    """Sentences on how far the winner can be trusted."""
    runs = [trial for trial in result.trials if trial.params == best.params and not trial.fidelity]
    lines = []
    if (number := best.trials[0].number) < 0:
        lines += [f"It was in the store before this study began, and counts as its trial {number}."]
    if not best.feasible:
        where = "On fresh seeds" if all(map(is_fresh, best.trials)) else "In its last runs"
        lines += [f"{where} these settings miss a constraint. Tighten it, or run longer."]
    if result.is_choice_outdated and best.trials[0].role != "confirm":
        lines += ["It was chosen before the latest results arrived."]
    if failed := sum(not trial.ok for trial in runs):
        lines += [f"{failed} of its {len(runs)} runs failed, and are in no figure here."]
    if is_constant(result):
        lines += ["Every design gave the same value, so none is better than another so far."]
    if best.interval and len({t.loss for t in (*result.earlier, *result.trials) if t.ok}) == 1:
        lines += ["Every run gave the same value, so a rare other one cannot be ruled out."]
    return lines + (_selection(result, result.verdict) if result.verdict else [])


def _selection(result: Result, verdict: Verdict) -> list[str]:
    if verdict.pcs is None:
        return []
    zone = f"within {verdict.indifference:g} of " * bool(verdict.indifference)
    among = f"{counted(verdict.among, 'setting')} compared"
    is_in_doubt = result.problem.limits and (verdict.feasibility or 0) < 0.995
    claim = "meets the constraints and is" if is_in_doubt else "is"
    lines = [
        f"The probability is {_percent(verdict.pcs)} that it {claim} {zone}the best of the {among}."
    ]
    if verdict.feasibility is not None and verdict.feasibility < verdict.confidence:
        lines += [f"It is only {_percent(verdict.feasibility)} that it meets the constraints."]
    confidence = f"{100 * verdict.confidence:g}%"
    if verdict.margin and not verdict.is_confident:
        margin = wording.rounded_up(verdict.margin)
        lines += [f"With {confidence} probability, none of them is better by more than {margin}."]
    if verdict.is_goal and verdict.is_confident:
        lines += [f"That reaches the confidence of {confidence}."]
    elif verdict.is_goal and result.stop_reason is None:
        lines += [f"The confidence of {confidence} has not been reached yet."]
    elif verdict.is_goal:
        cause = "The budget was spent" if result.stop_reason == Stop.BUDGET else "It stopped"
        lines += [
            f"{cause} before the confidence of {confidence} was reached. "
            "More evaluations continue this study; a larger `indifference` starts another from it."
        ]
    return lines


def _percent(probability: float) -> str:
    """Rounded down, so that it claims no more than is known."""
    if probability < 0.01:
        return "below 1%"
    return "above 99%" if probability > 0.99 else f"{math.floor(100 * probability + 1e-9)}%"


def _certainty(result: Result, best: Candidate) -> str:
    if best.intervals:
        ranges = " and ".join(
            " to ".join(figure(end, ends) for end in ends) for ends in best.intervals.values()
        )
        runs = f"{best.replications} runs on fresh seeds" if best.trials[1:] else "a fresh seed"
        return f" (95% interval{'s' * (not best.interval)} {ranges}, from {runs})"
    if best.approximated:
        return f" (approximated, at {best.distance:.2g} from real data, so simulate it)"
    if result.problem.stochastic and _design_count(result) == 1:  # No choice has flattered it.
        return f" (from {counted(best.replications, 'noisy run')})"
    if result.problem.stochastic and result.offline:
        return " (drawn from stored noisy runs and not confirmed, so probably too good)"
    if result.problem.stochastic:
        runs = counted(best.replications, "noisy run")
        return f" (from {runs} and not confirmed, so probably too good)"
    return ""


def _point(candidate: Candidate, shown: list[str] | None = None) -> list[str]:
    lines = listing({name: setting(value) for name, value in candidate.params.items()})
    others = {k: figure(v) for k, v in candidate.outputs.items() if k not in (shown or ())}
    return [*lines, "Outputs there:", *listing(others)] if others else lines


def _front(result: Result) -> list[str]:
    front = result.pareto
    shown = min(len(front), _FRONT_ROWS)
    points = [front[round(i * (len(front) - 1) / max(1, shown - 1))] for i in range(shown)]
    outputs = wording.objective_names(result.problem, front[0])
    params = list(result.problem.space.free)[:6]
    rows = [
        [
            *(figure(p.outputs[name]) for name in outputs),
            *(brief(p.params[name]) for name in params),
            f"approximated, at {p.distance:.2g}" if p.approximated else "",
        ]
        for p in points
    ]
    part = f", {shown} shown; `simcouple export` has them all" if shown < len(front) else ""
    if result.problem.stochastic:
        is_estimated = result.verdict and result.verdict.front
        part += "; estimated means" if is_estimated else "; noisy runs, so probably too good"
    title = f"Pareto front ({counted(len(front), 'point')}{part}):"
    reference = ", ".join(f"{name} = {figure(value)}" for name, value in result.reference.items())
    lines = [title, *columns([[*outputs, *params, ""], *rows])]
    if (volume := result.hypervolume) is not None:
        lines += [f"Hypervolume: {figure(volume)}, measured from {reference}."]
    return lines


def _folder(result: Result, best: Candidate, store: Path) -> list[str]:
    # After a correction, a trial's folder holds the run that was wrong.
    own = (trial.number for trial in best.trials if not trial.cached)
    folders = (workdir(runs_folder(store), result.study, number) for number in own)
    return [f"Its folder: {os.path.relpath(f)}" for f in folders if os.path.isdir(f)][-1:]


def _first_line(text: str) -> str:
    return text.partition("\n")[0][:200]
