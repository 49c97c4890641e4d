"""x"""

from typing import Any

import simcouple as sc
from simcouple.toolkit import Params
from simcouple_plugins.unit_cube import count_ranges

MANY_CHOICES = 8


def initial_size(problem: sc.Problem) -> int:
    ranges = count_ranges(problem.space)
    wanted = 6 + 2 * ranges + min(2 * (problem.space.dimension - ranges), 12)
    size = min(wanted, problem.evaluations // 5)
    return max(3, max(1, round(size / problem.batch)) * problem.batch)


def uniform_designs(space: sc.Space) -> list[Params]:
    """Where many parameters have the same choices, as slots do: each choice in all of them.

    Random points are all a jumble there, and alike, while the best often lie near a uniform one.
    """
    groups: dict[tuple[Any, ...], list[str]] = {}
    for name, parameter in space.free.items():
        if isinstance(parameter, sc.Choice):
            groups.setdefault(tuple(parameter.choices), []).append(name)
    choices, names = max(groups.items(), key=lambda group: len(group[1]), default=((), []))
    is_many = len(names) >= MANY_CHOICES
    return [space.typical() | dict.fromkeys(names, choice) for choice in choices if is_many]
