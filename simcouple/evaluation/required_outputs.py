"""Whether a run gave the outputs that the objectives and limits need."""

from simcouple.interfaces.outcome import Outcome
from simcouple.problem.cases import NO_CASE
from simcouple.problem.problem import Problem


def missing_output(problem: Problem, outcome: Outcome, case: str = NO_CASE) -> str | None:
    """Return why a successful run cannot be scored: a needed output is undefined or absent."""
    missing = problem.missing_from_run(case, outcome.outputs)
    undefined = next((outcome.undefined[n] for n in missing if n in outcome.undefined), None)
    return undefined or (problem.run_lacks(case, outcome.outputs) if missing else None)
