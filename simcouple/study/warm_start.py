"""Warm start: the stored results that a new study begins with."""

import math

from simcouple.config.plan import Plan
from simcouple.evaluation.stored_designs import RunMatcher, StoredDesign
from simcouple.interfaces.trial import Trial, point_key
from simcouple.interfaces.trial_outcome import join_cases
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.storage.records import ModelProfile
from simcouple.storage.store import Store
from simcouple.study.results.ranking import Ranking
from simcouple.study.results.trial_log import TrialLog


def matching_results(
    store: Store, plan: Plan, model: ModelProfile | None, version: str
) -> list[int]:
    """Return the ids of the model's runs that lie in the plan's space and have its outputs."""
    if plan.live_schedule:
        return plan.live_schedule.warm_start
    if not (model and plan.settings.warm_start):
        return []
    any_version = plan.settings.reuse_versions
    stored = store.cache.of_model(model.fingerprint, None if any_version else version)
    return RunMatcher(plan.problem, model.defaults).ids(stored)


def split_earlier(
    earlier: list[Trial], starts: list[Params], trial_log: TrialLog
) -> tuple[list[Params], list[Trial]]:
    """Return the designs that a study evaluates first, and the earlier trials that it is told.

    The best earlier designs join the user's starting designs, so that a search goes on from them.
    So do the best of those that lack a case, each of which costs only that case's run.
    """
    problem, room = trial_log.problem, max(1, trial_log.record.first_budget // 4)
    leaders = sorted(Ranking(problem, earlier).leaders(), key=lambda leader: leader.losses)
    stride = max(1, math.ceil(len(leaders) / room))
    first = [*starts, *(leader.params for leader in leaders[::stride])]
    partial = [d for d in trial_log.stored_designs if len(d.runs) < len(problem.cases)]
    promising = sorted(partial, key=lambda design: _estimated_rank(design, problem))
    first += [*{point_key(design.params): design.params for design in promising}.values()][:room]
    repeated = set(map(point_key, first))
    return first, [trial for trial in earlier if point_key(trial.params) not in repeated]


def _estimated_rank(design: StoredDesign, problem: Problem) -> tuple[float, tuple[float, ...]]:
    """Rank a design as if each case that it lacks had the outputs of one that it has."""
    stand_in = next(iter(design.runs.values()))
    runs = {case: design.runs.get(case, stand_in).outcome for case in problem.cases}
    if any(problem.run_lacks(case, run.outputs) for case, run in runs.items()):
        return math.inf, ()
    trial = Trial(0, design.params, 1).ended(join_cases(runs), problem)
    return trial.violation, trial.losses
