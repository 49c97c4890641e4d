"""A full factorial design without what breaks a linear condition or varies an inactive value."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params
from simcouple_plugins.unit_cube import UnitCube, confining_polytope


def needs_pruning(problem: sc.Problem) -> bool:
    """Return whether most combinations of levels may be forbidden, or be the same design."""
    return bool(confining_polytope(problem) or UnitCube(problem.space).conditional)


class PrunedGrid:
    """A depth-first walk over the combinations of `levels`, which skips whole branches.

    It leaves a branch once no values of the later parameters can meet a linear condition, and it
    does not vary an inactive parameter. Iterating yields designs, and None for each dead end.
    """

    def __init__(self, problem: sc.Problem, levels: Mapping[str, Sequence[Any]]) -> None:
        self._space, self._levels = problem.space, levels
        self._names, cube = list(problem.space.free), UnitCube(problem.space)
        self._switches = len(cube.switches)
        self._order = sorted(range(cube.dimension), key=lambda axis: axis not in cube.switches)
        polytope = problem.polytope
        self._matrix = polytope.matrix if polytope else np.empty((0, cube.dimension))
        self._bounds = polytope.bounds + 1e-9 if polytope else np.empty(0)
        self._loads = [self._load(axis, levels[name]) for axis, name in enumerate(self._names)]
        # A switch may itself turn out inactive, and then has its default in place of its level.
        for axis, name in cube.conditional.items():
            default = self._load(axis, [self._space[name].typical])
            self._loads[axis] = np.minimum(self._loads[axis], default)
        self._least = [self._loads[axis].min(axis=0) for axis in self._order]

    def __iter__(self) -> Iterator[Params | None]:
        return self._walk(0, self._space.typical(), self._bounds - sum(self._least))

    def _load(self, axis: int, values: Sequence[Any]) -> Array:
        """Return what each value adds to each condition, of shape (values, conditions)."""
        parameter = self._space[self._names[axis]]
        return np.outer([parameter.to_unit(value) for value in values], self._matrix[:, axis])

    def _walk(self, depth: int, params: Params, room: Array) -> Iterator[Params | None]:
        """`room` is what each condition has left, with the later parameters at their least."""
        if depth == len(self._order):
            yield self._space.complete(params)
            return
        name = self._names[axis := self._order[depth]]
        is_decided = depth >= self._switches and self._space[name].when is not None
        if is_decided and not self._space.is_active(name, self._space.complete(params)):
            yield from self._walk(depth + 1, params, room)
            return
        left = room + self._least[depth] - self._loads[axis]
        if not len(fitting := np.flatnonzero((left >= 0).all(axis=1))):
            yield None
        for index in fitting.tolist():
            yield from self._walk(
                depth + 1, params | {name: self._levels[name][index]}, left[index]
            )
