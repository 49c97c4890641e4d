"""The formulas of the test functions. Each maps points (..., dimension) to values (...).

Jamil and Yang (2013) survey those with one objective. The others are from Binh and Korn (1997), and
from Zitzler, Deb and Thiele (2000).
"""

import numpy as np

from simcouple.toolkit import Array

_HARTMANN_WEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
_SCHWEFEL_DEPTH = 418.9828872724338


def sphere(x: Array) -> Array:
    return _total(x**2)


def rosenbrock(x: Array) -> Array:
    head, tail = x[..., :-1], x[..., 1:]
    return _total(100 * (tail - head**2) ** 2 + (1 - head) ** 2)


def rastrigin(x: Array) -> Array:
    return _total(x**2 + 10 - 10 * np.cos(2 * np.pi * x))


def ackley(x: Array) -> Array:
    funnel = np.exp(-0.2 * np.sqrt(sphere(x) / x.shape[-1]))
    ripples = np.exp(_total(np.cos(2 * np.pi * x)) / x.shape[-1])
    return np.asarray(20 * (1 - funnel) + (np.e - ripples))


def alpine1(x: Array) -> Array:
    return _total(np.abs(x * np.sin(x) + 0.1 * x))


def schwefel(x: Array) -> Array:
    return _total(_SCHWEFEL_DEPTH - x * np.sin(np.sqrt(np.abs(x))))


def matyas(x: Array) -> Array:
    a, b = _axes(x)
    return 0.26 * (a**2 + b**2) - 0.48 * a * b


def branin(x: Array) -> Array:
    a, b = _axes(x)
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def eggholder(x: Array) -> Array:
    a, b = _axes(x)
    b = b + 47
    return -b * np.sin(np.sqrt(np.abs(a / 2 + b))) - a * np.sin(np.sqrt(np.abs(a - b)))


def colville(x: Array) -> Array:
    a, b, c, d = _axes(x)
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + 90 * (c**2 - d) ** 2 + (c - 1) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def hartmann6(x: Array) -> Array:
    distances = _total(_HARTMANN_WIDTHS * (x[..., None, :] - _HARTMANN_CENTRES) ** 2)
    return -_total(_HARTMANN_WEIGHTS * np.exp(-distances))


def binh_korn(x: Array) -> dict[str, Array]:
    a, b = _axes(x)
    objectives = {"f1": 4 * a**2 + 4 * b**2, "f2": (a - 5) ** 2 + (b - 5) ** 2}
    return objectives | {"g1": (a - 5) ** 2 + b**2, "g2": (a - 8) ** 2 + (b + 3) ** 2}


def zdt1(x: Array) -> dict[str, Array]:
    f1, g = _zdt_parts(x)
    return {"f1": f1, "f2": g - np.sqrt(f1 * g)}


def zdt2(x: Array) -> dict[str, Array]:
    f1, g = _zdt_parts(x)
    return {"f1": f1, "f2": g - f1**2 / g}


def zdt3(x: Array) -> dict[str, Array]:
    f1, g = _zdt_parts(x)
    return {"f1": f1, "f2": g - np.sqrt(f1 * g) - f1 * np.sin(10 * np.pi * f1)}


def _zdt_parts(x: Array) -> tuple[Array, Array]:
    # The absolute value changes nothing on [0, 1], and lets the optimum move off the edge.
    return x[..., 0], 1 + 9 * _total(np.abs(x[..., 1:])) / (x.shape[-1] - 1)


def _axes(x: Array) -> list[Array]:
    return list(np.moveaxis(x, -1, 0))


def _total(terms: Array) -> Array:
    return np.asarray(terms.sum(axis=-1))
