"""Whether more runs would help: facts where there are any, and else a rule of thumb."""

import math
from collections.abc import Hashable
from statistics import median

from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.trial import Trial, point_key
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.formatting import counted, figure, rounded_up, span
from simcouple.reporting.text.summary import is_constant

Outlook = tuple[bool | None, str]
"""Whether more budget is likely to help, or None if that is open; and the reason in words."""

_LATE = 0.25
"""The share of the search that counts as its end."""
_WORTH_MORE = 0.01
"""A late gain above this share of the whole gain suggests going on."""
_FIRST = 10
"""The gain is measured from the median of this many first results."""
_ELSEWHERE = "A better region may still be unvisited."


def outlook(runs: StudyData) -> Outlook:
    return _nothing_to_gain(runs) or _nothing_to_go_by(runs) or _by_recent_gain(runs)


def _nothing_to_gain(runs: StudyData) -> Outlook | None:
    result, problem = runs.result, runs.problem
    if runs.untried == 0 and not problem.stochastic:
        if result.failed:
            return None, f"Only the {result.failed:,} that failed are left: run --retry-failed."
        return False, "No: there is nothing left to try."
    has_targets = all(goal.sense == "target" for goal in runs.objectives)
    if result.best and has_targets and not problem.stochastic and not any(result.best.losses):
        return False, "No: the target is met exactly."
    if result.stop_reason == StopReason.CONDITION:
        return False, "Not for what was asked: the best design meets stop_when."
    if result.stop_reason == StopReason.FINISHED:
        return None, "Not with this optimizer as it is set: it has finished."
    return None


def _nothing_to_go_by(runs: StudyData) -> Outlook | None:
    result, dimension = runs.result, runs.problem.space.dimension
    if runs.trials and result.failed == result.evaluations and not runs.known:
        return False, "Not before the failures below are mended. Debug one with: simcouple eval"
    if runs.known and not (result.best or any(trial.feasible for trial in runs.known)):
        return None, "Perhaps. First check that the constraints can be met at all."
    if is_constant(result):
        return None, "That is not known. First check why every design gives the same value."
    if runs.problem.stochastic and runs.untried == 0 and not result.pareto:
        return _under_noise(runs)
    if runs.untried is not None and 0 < runs.untried <= _LATE * len(runs.points):
        return None, f"Perhaps: {counted(runs.untried, 'more design')} would complete the space."
    usable = sum(trial.feasible for trial in _searched(runs))
    if usable < max(_FIRST, 3 * dimension):
        count, size = counted(usable, "usable result"), counted(dimension, "parameter")
        return True, f"Likely: the search has {count} for {size}."
    return None


def _by_recent_gain(runs: StudyData) -> Outlook:
    if runs.problem.stochastic and not runs.result.pareto:
        return _under_noise(runs)
    searched = _searched(runs)
    late = max(1, round(_LATE * len(searched)))
    early, usable = ([t for t in trials if t.feasible] for trials in (searched[:-late], searched))
    last = f"the last {late:,} designs that were tried"
    if not early:
        return True, f"Likely: only {last} gave usable results."
    if len(runs.objectives) > 1:
        share = 1 - runs.volume_of(early) / (runs.volume_of(usable) or 1)
        if share > _WORTH_MORE:
            return True, f"Likely: {last} brought {share:.1%} of the hypervolume."
        return (
            False,
            f"Probably little: {last} brought {share:.1%} of the hypervolume. {_ELSEWHERE}",
        )
    before, after = (min(trials, key=lambda trial: trial.loss) for trials in (early, usable))
    if not (gain := before.loss - after.loss):
        return False, f"Probably little: {last} brought no improvement. {_ELSEWHERE}"
    name, whole = runs.objectives[0].name, _usual_loss(runs) - after.loss
    values = before.outputs[name], after.outputs[name]
    step = f"{last} took {name} from {' to '.join(figure(v, span(values)) for v in values)}"
    if gain > _WORTH_MORE * whole:
        return True, f"Likely: {step}."
    # Where the first results are huge, even a tenfold improvement is little of the whole gain.
    if gain > _WORTH_MORE * abs(before.loss):
        return None, f"Yes, if such a step matters to you: {step}."
    return False, f"Probably little: {step}, which is under 1% of the whole gain. {_ELSEWHERE}"


def _under_noise(runs: StudyData) -> Outlook:
    """A late record is mostly luck here, so the verdict speaks instead."""
    verdict, best = runs.result.verdict, runs.result.best
    if runs.untried == 0 and len(runs.points) == 1:
        return None, "There is only one design, so they would only make its mean more precise."
    if not (verdict and best and verdict.pcs is not None):
        return None, "Perhaps: it is not known how much of the leader's advantage is luck."
    elsewhere = f" {_ELSEWHERE}" * (runs.untried != 0)
    if verdict.is_confident:
        return False, f"Probably little among these designs: the choice is settled.{elsewhere}"
    if not verdict.margin:
        return None, "Perhaps: it would settle which of the leaders meet the constraints."
    margin = f"the winner may be up to {rounded_up(verdict.margin)} behind one of these settings"
    if verdict.margin > _WORTH_MORE * (_usual_loss(runs) - best.losses[0]):
        return True, f"Yes, if this matters to you: {margin}."
    return False, f"Probably little: {margin}, which is small beside the gain so far.{elsewhere}"


def _searched(runs: StudyData) -> list[Trial]:
    """The first run of each design, failed or not, from the oldest stored result on."""
    firsts: dict[Hashable, Trial] = {}
    for trial in (*runs.result.stored_before, *runs.trials):
        if trial.role == "search" and not trial.fidelity:
            firsts.setdefault(point_key(trial.params), trial)
    return list(firsts.values())


def _usual_loss(runs: StudyData) -> float:
    losses = [trial.loss for trial in runs.known if trial.feasible][:_FIRST]
    return median(losses) if losses else math.nan
