"""The initial design of a Bayesian optimizer: its size and its points."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params
from simcouple_plugins.samplers.latin_hypercube import maximin_hypercube
from simcouple_plugins.samplers.support_points import spread_inside
from simcouple_plugins.unit_cube import count_ranges, is_categorical

MANY_CHOICES = 8
"""From this many categorical parameters on, a space is treated as combinatorial."""


def initial_size(problem: sc.Problem) -> int:
    """Return the size of the initial design: whole batches, up to about a fifth of the budget."""
    ranges = count_ranges(problem.space)
    wanted = 6 + 2 * ranges + min(2 * (problem.space.dimension - ranges), 12)
    size = min(wanted, problem.evaluations // 5)
    return max(3, max(1, round(size / problem.batch)) * problem.batch)


def initial_points(size: int, problem: sc.Problem, rng: np.random.Generator) -> Iterator[Array]:
    """Return the positions of the initial design, a maximin Latin hypercube where it fits."""
    return spread_inside(maximin_hypercube(size, problem.space.dimension, rng, 200), problem, rng)


def uniform_designs(space: sc.Space) -> list[Params]:
    """Return designs in which all parameters with the same choices take the same value.

    Where many parameters share their choices, as the slots of a layout do, random designs are all
    similar mixtures, while the best often lies near a uniform one. Otherwise the list is empty.
    """
    groups: dict[tuple[Any, ...], list[str]] = {}
    for name, parameter in space.free.items():
        if is_categorical(parameter):
            groups.setdefault(parameter.extremes, []).append(name)
    choices, names = max(groups.items(), key=lambda group: len(group[1]), default=((), []))
    is_many = len(names) >= MANY_CHOICES
    designs = (space.typical() | dict.fromkeys(names, choice) for choice in choices if is_many)
    return list(map(space.complete, designs))
