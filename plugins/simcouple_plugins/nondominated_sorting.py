"""The order of trials from best to worst, under constraints and several objectives."""

from collections.abc import Sequence

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array


def best_first(trials: Sequence[sc.Trial]) -> list[int]:
    """Return the indices of successful trials, the best first.

    The order is that of NSGA-II (Deb et al., 2002): by constraint violation, then by Pareto rank,
    then by crowding distance.
    """
    if len(trials[0].losses) == 1:
        return sorted(range(len(trials)), key=lambda i: sort_key(trials[i]))
    import moocore

    losses = np.array([trial.losses for trial in trials])
    violations = np.array([trial.violation for trial in trials])
    ranks, room = np.zeros(len(trials), dtype=int), np.zeros(len(trials))
    if (feasible := violations == 0).any():
        ranks[feasible] = moocore.pareto_rank(losses[feasible])
    for rank in np.unique(ranks[feasible]):
        alike = feasible & (ranks == rank)
        room[alike] = _crowding_distance(losses[alike])
    return [int(index) for index in np.lexsort((-room, ranks, violations))]


def _crowding_distance(losses: Array) -> Array:
    room = np.zeros(len(losses))
    for column in losses.T:
        order = column.argsort(kind="stable")
        ordered = column[order]
        room[order[1:-1]] += (ordered[2:] - ordered[:-2]) / (np.ptp(ordered) or 1.0)
        room[order[[0, -1]]] = np.inf
    return room


def sort_key(trial: sc.Trial) -> tuple[float, float]:
    """Return the key that sorts trials of one objective by violation, then by loss.

    Failed trials come last.
    """
    return trial.violation, trial.loss


def constraint_sides(problem: sc.Problem) -> dict[str, tuple[str, int, float]]:
    """Return (output, sign, bound) by label for each bound on an output.

    A bound is met where sign * (value - bound) is not positive.
    """
    return {
        f"{limit.name} {side}": (limit.name, 1 if side == "max" else -1, bound)
        for limit in problem.limits
        for side, bound in limit.describe().items()
    }


def require_one_objective(problem: sc.Problem) -> None:
    if len(problem.objectives) > 1:
        raise sc.InputError('handles only one objective. Use "auto", "nsga2" or "gds" for several.')
