"""Whether a run gave the outputs that the objectives and limits need."""

from simcouple.interfaces.outcome import Outcome
from simcouple.problem.problem import Problem, no_objective


def undefined_need(problem: Problem, outcome: Outcome) -> str | None:
    """Return why an output that the study needs is undefined, or None if none is."""
    if outcome.undefined and not problem.objectives:
        raise no_objective([*outcome.outputs, *outcome.undefined])
    needed = (*(goal.name for goal in problem.objectives), *(c.name for c in problem.limits))
    return next((outcome.undefined[name] for name in needed if name in outcome.undefined), None)


def missing_output(problem: Problem, outcome: Outcome) -> str | None:
    """Return why a successful run cannot be scored: a needed output is undefined or absent."""
    undefined = undefined_need(problem, outcome) if problem.objectives else None
    return undefined or problem.lacks(outcome.outputs)
