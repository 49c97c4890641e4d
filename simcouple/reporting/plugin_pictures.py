"""The pictures that a study's own plugins draw."""

from matplotlib.figure import Figure

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.study.results.result import Result


def plugin_pictures(resolved: ResolvedStudy, result: Result) -> dict[str, Figure]:
    plan = resolved.plan
    pictures = dict(plan.optimizer.pictures(result.problem, result.trials))
    if resolved.model and (best := result.best or result.closest):
        before = plan.starts[0] if plan.starts else plan.problem.space.typical()
        pictures |= resolved.model.simulator.pictures(before, best.params)
    return pictures
