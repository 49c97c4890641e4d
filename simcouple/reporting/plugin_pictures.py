"""The pictures that a study's own plugins draw."""

from matplotlib.figure import Figure

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.default_design import default_design
from simcouple.problem.cases import NO_CASE
from simcouple.study.results.result import Result


def plugin_pictures(resolved: ResolvedStudy, result: Result) -> dict[str, Figure]:
    """Return the pictures by name. With cases, the simulator draws the first of them."""
    plan, result = resolved.plan, result.flattened()
    pictures = dict(plan.optimizer.pictures(result.problem, result.trials))
    if resolved.model and (best := result.best or result.closest):
        before = plan.starts[0] if plan.starts else default_design(plan.problem)
        case = next(iter(plan.problem.cases), NO_CASE)
        inputs = (plan.problem.inputs(params, case) for params in (before, best.params))
        pictures |= resolved.model.simulator.pictures(*inputs)
    return pictures
