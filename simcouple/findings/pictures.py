"""The pictures that a study's own plugins draw."""

from typing import TYPE_CHECKING

from simcouple.findings.result import Result
from simcouple.planning.coupling import Coupling

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plugin_pictures(coupling: Coupling, result: Result) -> "dict[str, Figure]":
    plan = coupling.plan
    pictures = dict(plan.optimizer.pictures(result.problem, result.trials))
    if coupling.model and (best := result.best or result.closest):
        before = plan.starts[0] if plan.starts else plan.problem.space.typical()
        pictures |= coupling.model.simulator.pictures(before, best.params)
    return pictures
