"""The feasible design space under the paper's three strategies."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

import simcouple as sc
from simcouple.toolkit import Array, Params, suggest
from simcouple_plugins.gds.surface_sum import SurfaceSum, check_names
from simcouple_plugins.unit_cube import is_categorical

Strategy = Literal["compliance", "reliability", "closeness"]

_KEPT_SHARE = 0.25
"""The share of an axis that the strategies `reliability` and `closeness` keep."""


def feasible_space(
    surfaces: SurfaceSum, strategy: Strategy, thresholds: Mapping[str, float], params: Params
) -> dict[str, list[Any]]:
    """Return each parameter's feasible intervals or choices, with the others at `params`."""
    if strategy not in get_args(Strategy):
        raise sc.InputError(f"unknown strategy. {suggest(strategy, get_args(Strategy))}")
    check_names(thresholds, surfaces.goals, "thresholds")
    space: dict[str, list[Any]] = {}
    for name in surfaces.axes:
        grid, parameter = surfaces.grid(name), surfaces.problem.space[name]
        is_kept = _complies(surfaces, name, grid, thresholds, params)
        is_kept = preferred(surfaces, name, grid, strategy, is_kept)
        values = [parameter.from_unit(position) for position in grid.tolist()]
        edges = np.flatnonzero(np.diff(is_kept, prepend=False, append=False)).reshape(-1, 2)
        space[name] = [(values[start], values[stop - 1]) for start, stop in edges]
        if is_categorical(parameter):
            space[name] = [value for value, kept in zip(values, is_kept, strict=True) if kept]
    return space


def preferred(
    surfaces: SurfaceSum, parameter: str, grid: Array, strategy: Strategy, among: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Return the mask of those grid positions in `among` that the strategy keeps.

    `compliance` keeps all, `reliability` the most certain quarter, and `closeness` the quarter with
    the least variance.
    """
    if strategy == "compliance" or not among.any():
        return among
    axis = surfaces.axes[parameter]
    if strategy == "reliability":
        penalty = -axis[surfaces.outputs[0]].certainty(grid)
    else:
        goals = surfaces.goals
        each = (axis[n].variance(grid, axis[n].times) / surfaces.span(n) ** 2 for n in goals)
        penalty = np.sum([variances.mean(axis=1) for variances in each], axis=0)
    return np.asarray(among & (penalty <= np.quantile(penalty[among], _KEPT_SHARE)))


def _complies(
    surfaces: SurfaceSum, axis: str, grid: Array, thresholds: Mapping[str, float], params: Params
) -> NDArray[np.bool_]:
    """Return where the constraints hold at the last time, and the thresholds at all times."""
    problem, own = surfaces.problem, surfaces.problem.space[axis]

    def along(output: str, times: Array) -> Array:
        elsewhere = params | {axis: surfaces.centre[axis]}
        level = [surfaces.value(output, elsewhere, time) for time in times]
        return np.asarray(level + surfaces.effect(output, axis, grid, times))

    designs = (params | {axis: own.from_unit(u)} for u in grid.tolist())
    holds = np.array([problem.allows(problem.space.complete(design)) for design in designs])
    for limit in problem.limits:
        values = along(limit.name, surfaces.times(limit.name)[-1:])[:, 0]
        holds &= np.array([not limit.violation(value) for value in values])
    for name, threshold in thresholds.items():
        loss = surfaces.goals[name]
        holds &= (loss(along(name, surfaces.times(name))) <= loss(threshold)).all(axis=1)
    return holds
