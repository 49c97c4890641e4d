"""The answer in words."""

from statistics import median

import numpy as np

from simcouple.contracts.candidate import Candidate
from simcouple.contracts.trial import point_key
from simcouple.display import summary
from simcouple.display.wording import (
    counted,
    duration,
    figure,
    headline,
    misses,
    rounded_up,
    setting,
    span,
)
from simcouple.findings.result import Stop
from simcouple.problem.goals import Objective
from simcouple.problem.space import Params
from simcouple.reporting.report import Section
from simcouple.reporting.runs import Runs

_LATE = 0.25
"""The share of the search that counts as its end."""
_WORTH_MORE = 0.01
"""A late gain above this share of the whole gain suggests going on."""


def answer(runs: Runs, start: Params | None) -> Section:
    result = runs.result
    facts: dict[str, str | list[str]] = {}
    if best := result.best:
        lead = summary.verdict_line(result, best)
    elif result.closest:
        lead = f"{summary.closest_line(result.closest)} {headline(runs.problem, result.closest)}"
        facts["What it misses"] = misses(runs.problem, result.closest)
    else:
        lead = "No evaluation has succeeded." if runs.trials else "No evaluation has ended yet."
    if shown := best or result.closest:
        facts["Settings"] = [f"{n} = {setting(v)}" for n, v in shown.params.items()]
        named = {objective.name for objective in runs.objectives}
        others = {n: v for n, v in shown.outputs.items() if n not in named}
        facts["Other outputs"] = [f"{n} = {figure(v)}" for n, v in others.items()]
    facts["Target"] = [
        f"{o.name} = {figure(o.target)}" for o in runs.objectives if o.sense == "target"
    ]
    if best:
        facts["How sure"] = _how_sure(runs, best)
        facts["Against the start"] = _against_start(runs, best, start)
    facts["Cost"] = _cost(runs)
    facts["Would more runs help?"] = outlook(runs)[1]
    return Section("The answer", lead, {label: fact for label, fact in facts.items() if fact})


def _how_sure(runs: Runs, best: Candidate) -> str:
    result = runs.result
    lines = summary.assurances(result, best)
    if count := len(result.pareto):
        rank = f"the most balanced of the {count} points" if count > 1 else "the only point"
        lines.insert(0, f"It is {rank} on the Pareto front.")
    if result.stop_reason == Stop.EXHAUSTED and not runs.problem.stochastic:
        lines.append("Every setting has been tried.")
    elif not runs.problem.stochastic:
        within = " within the constraints," * bool(runs.problem.limits)
        better = "better in every objective" if result.pareto else "better"
        lines.append(
            f"Of {counted(len(runs.feasible), 'result')}{within} none is {better}, but a setting "
            "that was not tried may be. The study takes the results to be free of noise."
        )
    elif best.pcs is None:
        lines.append("The simulator is noisy, and no probability of being the best is known.")
    return " ".join(lines).replace("`", "")


def _against_start(runs: Runs, best: Candidate, start: Params | None) -> str:
    first = runs.points.get(point_key(start)) if start else None
    preface = "Your start has no result. " * bool(start and not first)
    which = "your start" if first else "the first usable result"
    first = first or runs.points[point_key((runs.feasible or runs.good)[0].params)]
    if first.params == best.params:
        return f"{preface}Nothing better than {which} has been found."
    changes = "; ".join(_change(goal, i, first, best) for i, goal in enumerate(runs.objectives))
    text = f"{preface}From {which}, trial {first.trials[0].number}, {changes}."
    if not first.feasible:
        text += " The start breaks a constraint."
    if runs.problem.stochastic:
        text += f" The start's figure is from {counted(first.replications, 'noisy run')}."
    return text


def _change(goal: Objective, index: int, first: Candidate, best: Candidate) -> str:
    before, after = first.outputs[goal.name], best.outputs[goal.name]
    gain = first.losses[index] - best.losses[index]
    has_scale = before * after > 0 and goal.sense != "target"
    share = f" ({100 * abs(gain / before):.4g}%)" if has_scale else ""
    way = "closer to the target" if goal.sense == "target" else "better"
    size = f"{way if gain > 0 else 'worse'} by {abs(gain):.4g}{share}" if gain else "no change"
    ends = " to ".join(figure(value, span([before, after])) for value in (before, after))
    return f"{goal.name} went from {ends}: {size}"


def _cost(runs: Runs) -> str:
    result = runs.result
    text = f"{counted(result.evaluations, 'evaluation')}, of which {result.failed:,} failed"
    counts = {
        "broke a constraint": len(runs.good) - len(runs.feasible),
        "ran at a lower fidelity and are in no chart": sum(bool(t.fidelity) for t in runs.trials),
        "came from the cache": 0 if result.offline else sum(t.cached for t in runs.trials),
    }
    text += "".join(f", {count:,} {what}" for what, count in counts.items() if count) + "."
    if result.offline:
        return " ".join([text, *summary.replay_lines(result)])
    if busy := sum(trial.duration for trial in runs.timed):
        text += f" Simulating took {duration(busy)} in all, and the study {duration(runs.elapsed)}."
    return text


def outlook(runs: Runs) -> tuple[bool | None, str]:
    """Whether more budget is likely to help, if that can be said, and why. A rule of thumb."""
    result = runs.result
    if result.stop_reason == Stop.EXHAUSTED and not runs.problem.stochastic:
        return False, "No: there is nothing left to try."
    if result.stop_reason == Stop.FINISHED:
        return None, "Not with this optimizer as it is set: it has finished."
    if runs.trials and not runs.good:
        return False, "Not before the failures below are mended. Debug one with: simcouple eval"
    if runs.good and not runs.feasible:
        return None, "Perhaps. First check that the constraints can be met at all."
    searched = [trial for trial in runs.feasible if trial.role == "search"]
    if len(searched) < max(10, 3 * runs.problem.space.dimension):
        size = counted(runs.problem.space.dimension, "parameter")
        return (
            True,
            f"Likely: the search has {counted(len(searched), 'usable result')} for {size}.",
        )
    if runs.problem.stochastic and not result.pareto:
        return _outlook_under_noise(runs, median(t.loss for t in searched[:10]))
    late = max(1, round(_LATE * len(searched)))
    if len(runs.objectives) > 1:
        counts, volumes = runs.volumes
        earlier = np.interp(searched[-late].number, counts, volumes)
        share, what = 1 - earlier / (volumes[-1] or 1), "of the hypervolume"
    else:
        losses = [trial.loss for trial in searched]
        whole = median(losses[:10]) - min(losses)
        share = (min(losses[:-late]) - min(losses)) / whole if whole else 0
        what = "of the whole gain"
    evidence = f"the last {late:,} settings that were tried brought {share:.1%} {what}."
    if share > _WORTH_MORE:
        return True, f"Likely: {evidence}"
    return False, f"Probably little: {evidence} A better region may still be unvisited."


def _outlook_under_noise(runs: Runs, usual: float) -> tuple[bool | None, str]:
    """A late record is mostly luck here, so the verdict speaks instead."""
    verdict, best = runs.result.verdict, runs.result.best
    if not (verdict and best and verdict.pcs is not None):
        return True, "Likely: the leaders have not been replicated enough to tell them apart."
    if verdict.is_confident:
        return False, "It would hardly change the choice among these settings, but may find others."
    if not verdict.margin:
        return None, "Perhaps: it would settle which of the leaders meet the constraints."
    margin = f"the winner may be up to {rounded_up(verdict.margin)} behind one of these settings"
    if verdict.margin > _WORTH_MORE * (usual - best.losses[0]):
        return True, f"Yes, if this matters to you: {margin}."
    return False, f"Probably little: {margin}, which is small beside the gain so far."
