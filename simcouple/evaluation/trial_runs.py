"""The runs that a trial is made of."""

from typing import NamedTuple

from simcouple.interfaces.trial import Trial
from simcouple.problem.cases import NO_CASE
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params


class TrialRun(NamedTuple):
    """One run that a `trial` needs: the `inputs` that the simulator receives in one `case`."""

    trial: Trial
    case: str
    inputs: Params


def runs_of(trial: Trial, problem: Problem) -> list[TrialRun]:
    """Return the runs of a trial: one for each case, all on the trial's seed."""
    return [
        TrialRun(trial, case, problem.inputs(trial.params, case))
        for case in problem.cases or [NO_CASE]
    ]
