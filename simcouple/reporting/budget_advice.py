"""The report's advice on whether a larger budget would help."""

import math
from collections.abc import Hashable
from statistics import median

from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.trial import Trial, point_key
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.formats import counted, rounded, rounded_up, span
from simcouple.reporting.text.summary import is_constant

Advice = tuple[bool | None, str]
"""Whether a larger budget is likely to help (None if unknown), and a sentence that says why."""

_LATE = 0.25
"""Recent progress is measured over this last share of the search. A smaller share is noisier."""
_WORTH_MORE = 0.01
"""Going on is advised if the recent gain is above this share of the whole gain."""
_FIRST = 10
"""The whole gain is measured from the median of this many first trials."""
_ELSEWHERE = "A better region may still be unvisited."


def budget_advice(data: StudyData) -> Advice:
    """Return the advice. It rests on facts where there are any, and otherwise on recent gains."""
    return _nothing_to_gain(data) or _nothing_to_go_by(data) or _by_recent_gain(data)


def _nothing_to_gain(data: StudyData) -> Advice | None:
    """Return the advice for a study that has reached its goal or used up its space."""
    result, problem = data.result, data.problem
    if data.untried == 0 and not problem.stochastic:
        if result.failed:
            return None, f"Only failed designs are left ({result.failed:,}). Use --retry-failed."
        return False, "No: there is nothing left to try."
    has_targets = all(goal.sense == "target" for goal in data.objectives)
    if result.best and has_targets and not problem.stochastic and not any(result.best.losses):
        return False, "No: the target is met exactly."
    if result.stop_reason == StopReason.CONDITION:
        return False, "No: the best design meets stop_when, as you asked."
    if result.stop_reason == StopReason.FINISHED:
        return None, "Not with this optimizer and its options: it has finished."
    return None


def _nothing_to_go_by(data: StudyData) -> Advice | None:
    """Return the advice for a study whose trials cannot show a trend."""
    result, dimension = data.result, data.problem.space.dimension
    if data.trials and result.failed == result.evaluations and not data.known:
        return (
            False,
            "Not before the failures below are fixed. `simcouple eval` helps to debug one.",
        )
    if data.known and not (result.best or any(trial.feasible for trial in data.known)):
        return None, "Perhaps. First check that the constraints can be met at all."
    if is_constant(result):
        return None, "That is not known. First check why every design gives the same value."
    if data.problem.stochastic and data.untried == 0 and not result.pareto:
        return _under_noise(data)
    if data.untried is not None and 0 < data.untried <= _LATE * len(data.points):
        return None, f"Perhaps: {counted(data.untried, 'more design')} would complete the space."
    usable = sum(trial.feasible for trial in _searched(data))
    if usable < max(_FIRST, 3 * dimension):
        count, size = counted(usable, "feasible design"), counted(dimension, "parameter")
        return True, f"Likely: the search has only {count} so far, too few for {size}."
    return None


def _by_recent_gain(data: StudyData) -> Advice:
    """Return the advice from how much the end of the search has gained."""
    if data.problem.stochastic and not data.result.pareto:
        return _under_noise(data)
    searched = _searched(data)
    late = max(1, round(_LATE * len(searched)))
    early, usable = ([t for t in trials if t.feasible] for trials in (searched[:-late], searched))
    last = f"the last {late:,} designs that were tried"
    if not early:
        return True, f"Likely: only {last} were feasible."
    if len(data.objectives) > 1:
        share = 1 - data.volume_of(early) / (data.volume_of(usable) or 1)
        step = f"{last} brought {share:.1%} of the hypervolume"
        if share > _WORTH_MORE:
            return True, f"Likely: {step}."
        return False, f"Probably little: {step}. {_ELSEWHERE}"
    before, after = (min(trials, key=lambda trial: trial.loss) for trials in (early, usable))
    if not (gain := before.loss - after.loss):
        return False, f"Probably little: {last} brought no improvement. {_ELSEWHERE}"
    name, whole = data.objectives[0].name, _usual_loss(data) - after.loss
    values = before.outputs[name], after.outputs[name]
    step = f"{last} took {name} from {' to '.join(rounded(v, span(values)) for v in values)}"
    if gain > _WORTH_MORE * whole:
        return True, f"Likely: {step}."
    # If the first values are huge, even a tenfold improvement is little of the whole gain.
    if gain > _WORTH_MORE * abs(before.loss):
        return None, f"Yes, if such a step matters to you: {step}."
    return False, f"Probably little: {step}, which is under 1% of the whole gain. {_ELSEWHERE}"


def _under_noise(data: StudyData) -> Advice:
    """Return the advice from the verdict, since under noise a recent best trial is mostly luck."""
    verdict, best = data.result.verdict, data.result.best
    if data.untried == 0 and len(data.points) == 1:
        return None, "There is only one design, so they would only make its mean more precise."
    if not (verdict and best and verdict.pcs is not None):
        return None, "Perhaps: it is not known how much of the best design's lead is luck."
    elsewhere = f" {_ELSEWHERE}" * (data.untried != 0)
    if verdict.is_confident:
        return False, f"Probably little among these designs: the choice is settled.{elsewhere}"
    if not verdict.margin:
        return None, "Perhaps: they would settle which of the best designs meet the constraints."
    margin = f"another of the compared designs may be better by up to {rounded_up(verdict.margin)}"
    if verdict.margin > _WORTH_MORE * (_usual_loss(data) - best.losses[0]):
        return True, f"Yes, if this matters to you: {margin}."
    return False, f"Probably little: {margin}, which is small beside the gain so far.{elsewhere}"


def _searched(data: StudyData) -> list[Trial]:
    """Return each design's first trial, failed or not, beginning with those of earlier studies."""
    firsts: dict[Hashable, Trial] = {}
    for trial in (*data.result.stored_before, *data.trials):
        if trial.role == "search" and not trial.fidelity:
            firsts.setdefault(point_key(trial.params), trial)
    return list(firsts.values())


def _usual_loss(data: StudyData) -> float:
    """Return the median loss of the first feasible trials, from which gains are measured."""
    losses = [trial.loss for trial in data.known if trial.feasible][:_FIRST]
    return median(losses) if losses else math.nan
