"""The design that `eval` and `check` begin with, and random designs that stand in for it."""

import math
import random
from collections.abc import Iterator
from itertools import islice

from simcouple.problem.parameters import Parameter, Real, Value
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params

_MOST_DRAWS, _POLYTOPE_DRAWS = 20_000, 200


def default_design(problem: Problem) -> Params:
    """Return the typical design, or a central one if that alone meets the linear conditions."""
    typical, space = problem.space.typical(), problem.space
    if problem.allows(typical) or (polytope := problem.polytope) is None:
        return typical
    bound = dict(zip(space.free, map(any, polytope.matrix.T), strict=True))
    centre = dict(zip(space.free, polytope.centre.tolist(), strict=True))
    readable = {name: value_at(space[name], centre[name]) for name in centre if bound[name]}
    central = [space.complete(typical | readable), space.from_unit(polytope.centre)]
    if design := next(filter(problem.allows, central), None):
        return design
    return next(filter(problem.allows, _polytope_draws(problem, 0)), typical)


def value_at(parameter: Parameter, position: float) -> Value:
    """Return the value at this share of the range, rounded so that it is easy to read and type."""
    value = parameter.from_unit(position)
    if not isinstance(parameter, Real) or parameter.step or not isinstance(value, float):
        return value
    width = min(parameter.high - parameter.low, value if parameter.log else math.inf)
    return parameter.nearest(round(value, 2 - math.floor(math.log10(width))) + 0.0)


def random_designs(problem: Problem, seed: int) -> Iterator[Params]:
    """Yield many random designs, of which some may break a condition."""
    if problem.polytope and problem.polytope.is_small:
        yield from _polytope_draws(problem, seed)
    positions = iter(random.Random(seed).random, None)
    for _ in range(_MOST_DRAWS):
        yield problem.space.from_unit(islice(positions, problem.space.dimension))


def _polytope_draws(problem: Problem, seed: int) -> Iterator[Params]:
    import numpy as np

    assert problem.polytope
    for position in problem.polytope.sample(_POLYTOPE_DRAWS, np.random.default_rng(seed)):
        yield problem.space.from_unit(position)
