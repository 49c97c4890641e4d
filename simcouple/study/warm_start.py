"""The earlier results that a new study's model-based optimizer starts from."""

import math

from simcouple.contracts.trial import Trial
from simcouple.errors import InputError
from simcouple.model.model import Model
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.store.records import Stored
from simcouple.store.store import Store
from simcouple.study.ledger import Ledger
from simcouple.study.plan import Plan
from simcouple.study.ranking import Ranking


def matching_results(store: Store, plan: Plan, model: Model | None) -> list[int]:
    """The ids of the model's results that lie in the plan's space and have its outputs."""
    if not (model and plan.optimizer.warm_start and plan.settings.warm_start):
        return []
    version = None if plan.settings.reuse_versions else model.version
    results = store.results_of(model.fingerprint, version)
    # A dict, so that of one run under several versions only the latest counts.
    latest = {
        (*sorted(result.params.items()), result.seed): result.id
        for result in results
        if _fits(result, plan.problem)
    }
    return list(latest.values())


def recall(
    known: list[Stored], starts: list[Params], ledger: Ledger
) -> tuple[list[Params], list[Trial]]:
    """The points that a study evaluates first, and the earlier results that it is only told.

    The best earlier points join the user's starts. They come back as cache hits, so that the
    study's answer is never worse than what the store knew.
    """
    problem = ledger.problem
    earlier = [
        Trial(-1 - index, problem.space.coerce(result.params), result.seed or 0).ended(
            result.outcome, problem, cached=True
        )
        for index, result in enumerate(known)
    ]
    leaders = sorted(Ranking(problem, earlier).leaders(), key=lambda leader: leader.losses)
    room = max(1, ledger.record.first_budget // 4)
    stride = max(1, math.ceil(len(leaders) / room))
    first = [*starts, *(leader.params for leader in leaders[::stride])]
    return first, [trial for trial in earlier if trial.params not in first]


def _fits(result: Stored, problem: Problem) -> bool:
    if result.params.keys() != problem.space.keys() or problem.lacks(result.outcome.outputs):
        return False
    try:
        params = problem.space.coerce(result.params)
        problem.losses(result.outcome.outputs)
    except InputError:
        return False
    exact = all(repr(value) == repr(result.params[name]) for name, value in params.items())
    return exact and problem.allows(params)
