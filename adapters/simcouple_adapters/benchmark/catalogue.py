"""The catalogue of test functions, each with its domain and its optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from simcouple.toolkit import Array
from simcouple_adapters.benchmark import functions

Coordinates = float | tuple[float, ...]


@dataclass(frozen=True)
class Function:
    """A test function with its bounds and its known minimizers.

    With two objectives, `pareto_set` maps [0, 1] onto the Pareto set. The `dimension` is fixed
    unless there is a `smallest_dimension`. A `bounded` function has lower values outside its
    domain, so a shifted point is clipped to the domain.
    """

    formula: Callable[[Array], Array | dict[str, Array]]
    low: Coordinates
    high: Coordinates
    minimizer: Coordinates = 0.0
    other_minimizers: tuple[Coordinates, ...] = ()
    dimension: int = 2
    smallest_dimension: int | None = None
    bounded: bool = False
    pareto_set: Callable[[Array, int], Array] | None = None
    constraints: Mapping[str, object] = field(default_factory=dict)


def _zdt_set(along: Array, dimension: int) -> Array:
    return np.column_stack([along, np.zeros((len(along), dimension - 1))])


def _binh_korn_set(along: Array, dimension: int) -> Array:
    return np.column_stack([5 * along, np.minimum(5 * along, 3)])


def _zdt(formula: Callable[[Array], dict[str, Array]]) -> Function:
    return Function(formula, 0, 1, dimension=5, smallest_dimension=2, pareto_set=_zdt_set)


_HARTMANN_MINIMIZER = (0.20168951, 0.15001069, 0.47687397, 0.27533243, 0.31165162, 0.65730053)

FUNCTIONS = {
    "sphere": Function(functions.sphere, -5.12, 5.12, smallest_dimension=1),
    "rosenbrock": Function(functions.rosenbrock, -5, 10, minimizer=1, smallest_dimension=2),
    "rastrigin": Function(functions.rastrigin, -5.12, 5.12, smallest_dimension=1),
    "ackley": Function(functions.ackley, -32.768, 32.768, smallest_dimension=1),
    "alpine1": Function(functions.alpine1, -10, 10, smallest_dimension=1),
    "schwefel": Function(
        functions.schwefel,
        -500,
        500,
        minimizer=420.968746359982,
        smallest_dimension=1,
        bounded=True,
    ),
    "matyas": Function(functions.matyas, -10, 10),
    "branin": Function(
        functions.branin,
        (-5, 0),
        (10, 15),
        minimizer=(np.pi, 2.275),
        other_minimizers=((-np.pi, 12.275), (3 * np.pi, 2.475)),
    ),
    "eggholder": Function(
        functions.eggholder, -512, 512, minimizer=(512, 404.2318051), bounded=True
    ),
    "colville": Function(functions.colville, -10, 10, minimizer=1, dimension=4),
    "hartmann6": Function(functions.hartmann6, 0, 1, minimizer=_HARTMANN_MINIMIZER, dimension=6),
    "binh-korn": Function(
        functions.binh_korn,
        low=0,
        high=(5, 3),
        pareto_set=_binh_korn_set,
        constraints={"g1": {"max": 25}, "g2": {"min": 7.7}},
    ),
    "zdt1": _zdt(functions.zdt1),
    "zdt2": _zdt(functions.zdt2),
    "zdt3": _zdt(functions.zdt3),
}
