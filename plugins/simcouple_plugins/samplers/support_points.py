"""Space-filling designs inside the polytope of a problem's linear conditions."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.unit_cube import UnitCube, confining_polytope, squared_distances

_CANDIDATES, _CHOSEN = 768, 96
"""So many points are chosen among so many random ones. More candidates are more even and slower."""


def spread_inside(
    positions: Iterable[Any], problem: sc.Problem, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the positions of a space-filling design, moved to where the linear conditions hold.

    The axes that a condition names get well-spread coordinates inside the polytope, and the others
    keep theirs. Without a `confining_polytope`, nothing changes and nothing is drawn.
    """
    if (polytope := confining_polytope(problem)) is None:
        yield from positions
        return
    is_named = np.asarray(polytope.matrix.any(axis=0))
    inside = _support_points(UnitCube(problem.space, polytope), is_named, rng)
    for position, point in zip(positions, inside, strict=False):
        yield np.where(is_named, point, position)


def _support_points(
    cube: UnitCube, axes: NDArray[np.bool_], rng: np.random.Generator
) -> Iterator[Array]:
    """Yield points that stand for the uniform distribution along these axes, wherever they stop.

    Each is the candidate that most lowers the energy distance between the chosen points and all
    candidates. This is a greedy form of the support points of Mak and Joseph (2018). A maximin
    design would crowd into the corners.
    """
    while True:
        candidates = cube.random(_CANDIDATES, rng)
        if cube.levels:
            candidates = cube.snap(candidates, rng)
        scaled = (candidates / cube.widths)[:, axes]
        distances = np.sqrt(squared_distances(scaled, scaled))
        to_all, to_chosen = distances.mean(axis=1), np.zeros(_CANDIDATES)
        # The first is random, or all seeds would begin at the centre.
        index = 0
        for count in range(1, _CHOSEN + 1):
            yield candidates[index]
            to_chosen += distances[index]
            to_all[index] = np.inf
            index = int(np.argmin(to_all - to_chosen / (count + 1)))
