"""Warm start: the stored results that a new study begins with."""

import math
from collections.abc import Hashable

from simcouple.config.plan import Plan
from simcouple.evaluation.replay.stored_runs import replications
from simcouple.interfaces.trial import Trial, point_key
from simcouple.problem.space import Params
from simcouple.storage.records import ModelProfile, StoredRun
from simcouple.storage.store import Store
from simcouple.study.results.ranking import Ranking
from simcouple.study.results.trial_log import TrialLog


def matching_results(
    store: Store, plan: Plan, model: ModelProfile | None, version: str
) -> list[int]:
    """Return the ids of the model's results that lie in the plan's space and have its outputs."""
    if plan.live_schedule:
        return plan.live_schedule.warm_start
    if not (model and plan.settings.warm_start):
        return []
    by_point: dict[Hashable, list[StoredRun]] = {}
    any_version = plan.settings.reuse_versions
    for result in store.cache.of_model(model.fingerprint, None if any_version else version):
        if result.fits(plan.problem):
            by_point.setdefault(point_key(result.params), []).append(result)
    return [run.id for runs in by_point.values() for run in replications(runs, plan.problem)]


def split_earlier(
    earlier: list[Trial], starts: list[Params], trial_log: TrialLog
) -> tuple[list[Params], list[Trial]]:
    """Return the designs that a study evaluates first, and the earlier trials that it is told.

    The best earlier designs join the user's starting designs, so that a search goes on from them.
    """
    leaders = sorted(
        Ranking(trial_log.problem, earlier).leaders(), key=lambda leader: leader.losses
    )
    room = max(1, trial_log.record.first_budget // 4)
    stride = max(1, math.ceil(len(leaders) / room))
    first = [*starts, *(leader.params for leader in leaders[::stride])]
    repeated = set(map(point_key, first))
    return first, [trial for trial in earlier if point_key(trial.params) not in repeated]
