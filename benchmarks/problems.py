"""Two sets of test problems: `auto` is developed on one and reported on the other.

A function returns its value, or that and constraints that must not exceed 0, or None for a crash.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.stats import special_ortho_group

import simcouple as sc
from simcouple_adapters.benchmark import functions


@dataclass(frozen=True)
class Task:
    space: dict[str, Any]
    function: Callable[[dict[str, Any]], Any]
    optimum: float = 0.0
    constraints: int = 0
    evaluations: int = 100


def box(formula, low, high, dimension, optimum=0.0, shift=0.0, turn=None, **more) -> Task:
    """`turn` seeds a rotation about the shifted origin."""
    bounds = zip(np.broadcast_to(low, dimension), np.broadcast_to(high, dimension), strict=True)
    space = {f"x{i}": sc.Real(float(a), float(b)) for i, (a, b) in enumerate(bounds)}
    matrix = np.eye(dimension) if turn is None else special_ortho_group.rvs(dimension, 1, turn)
    return Task(
        space, lambda p: formula(matrix @ (np.array([*p.values()]) - shift)), optimum, **more
    )


def off_centre(seed: int, dimension: int, reach: float) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.choice([-1, 1], dimension) * rng.uniform(0.3, 1, dimension) * reach


def ellipsoid(condition: float) -> Callable[[np.ndarray], float]:
    return lambda x: condition ** np.linspace(0, 1, len(x)) @ x**2


def slots(seed: int, sizes: list[int], evaluations: int) -> Task:
    """Each slot's choice has a cost, and so has its pairing with the next. Solved exactly."""
    rng = np.random.default_rng(seed)
    own = [rng.random(size) * rng.lognormal(0, 0.5) for size in sizes]
    pairs = [0.4 * rng.random(shape) for shape in pairwise(sizes)]
    least = own[0]
    for pair, costs in zip(pairs, own[1:], strict=True):
        least = (least[:, None] + pair).min(axis=0) + costs

    def cost(params: dict[str, str]) -> float:
        at = [int(choice[1:]) for choice in params.values()]
        links = (pair[a, b] for pair, a, b in zip(pairs, at, at[1:], strict=False))
        return sum(costs[a] for costs, a in zip(own, at, strict=True)) + sum(links)

    space = {f"s{i}": sc.Choice([f"c{n}" for n in range(size)]) for i, size in enumerate(sizes)}
    return Task(space, cost, float(least.min()), evaluations=evaluations)


# The set that is reported


def _different_powers(x: np.ndarray) -> float:
    return math.sqrt(np.sum(np.abs(x) ** np.linspace(2, 6, len(x))))


def _mixed(p: dict[str, Any]) -> float:
    """The material moves the best shape."""
    offset, centre = {"a": (1.5, -2), "b": (0, 1.3), "c": (0.7, 3), "d": (3, 0)}[p["material"]]
    shape = (p["x"] - centre) ** 2 + 2 * (p["y"] + 0.5 * p["x"] - 2) ** 2
    counts = 0.3 * (p["n"] - 13) ** 2 / 4 + math.log10(p["rate"] / 0.003) ** 2
    return offset + shape + counts + {"u": 0.8, "v": 0.3, "w": 0}[p["finish"]]


def _himmelblau_design(x: np.ndarray) -> tuple[float, ...]:
    """G04 of the CEC 2006 problems."""
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    value = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return value, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w


def _crashing_valley(x: np.ndarray) -> float | None:
    """Crashes in 40% of the box, which begins close to the optimum."""
    return None if x[0] + x[1] > 0.6 else float(np.sum(np.arange(1, 5) * np.abs(x) ** 1.5))


REPORT = {
    "branin2": box(functions.branin, (-5, 0), (10, 15), 2, 0.39788735772973816, (0.7, 0.9)),
    "rosenbrock2": box(functions.rosenbrock, -5, 10, 2, shift=(-1.7, 2.2)),
    "colville4": box(functions.colville, -10, 10, 4, shift=off_centre(1, 4, 4)),
    "hartmann6": box(functions.hartmann6, 0, 1, 6, -3.32236801141551, off_centre(2, 6, 0.1)),
    "rastrigin5": box(functions.rastrigin, -5.12, 5.12, 5, shift=off_centre(3, 5, 2.5)),
    "rastrigin10": box(functions.rastrigin, -5.12, 5.12, 10, shift=off_centre(4, 10, 2.5)),
    "turned ellipsoid6": box(ellipsoid(1e6), -5, 5, 6, shift=off_centre(5, 6, 3), turn=5),
    "turned powers5": box(_different_powers, -5, 5, 5, shift=off_centre(6, 5, 3), turn=6),
    "mixed6": Task(
        {
            **dict.fromkeys("xy", sc.Real(-5, 5)),
            "n": sc.Integer(1, 20),
            "rate": sc.Real(1e-5, 1, log=True),
            "material": sc.Choice(list("abcd")),
            "finish": sc.Choice(list("uvw")),
        },
        _mixed,
    ),
    "constrained5": box(
        _himmelblau_design,
        (78, 33, 27, 27, 27),
        (102, 45, 45, 45, 45),
        5,
        -30665.538671783,
        constraints=6,
    ),
    "crashing4": box(_crashing_valley, -5, 5, 4, shift=(2.1, -1.6, 1.2, -2.7)),
    "slots49": slots(7, [8] * 40 + [2] * 9, 200),
}


# The set for development


def _goldstein_price(x: np.ndarray) -> float:
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    inner = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return first * (30 + (2 * a - 3 * b) ** 2 * inner)


def _beale(x: np.ndarray) -> float:
    return sum((c - x[0] + x[0] * x[1] ** n) ** 2 for n, c in enumerate((1.5, 2.25, 2.625), 1))


def _powell(x: np.ndarray) -> float:
    a, b, c, d = x
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def _levy(x: np.ndarray) -> float:
    w = 1 + x / 4
    inner = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    return (
        np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    )


def _wells(x: np.ndarray) -> float:
    """Three wells, of which the deepest is not the widest."""
    centres = np.random.default_rng(11).uniform(0.15, 0.85, (3, len(x)))
    widths = np.random.default_rng(12).uniform(2, 14, (3, len(x))) * [[1], [0.6], [1]]
    return -np.max([3, 2.7, 2] * np.exp(-np.sum(widths * (x - centres) ** 2, axis=1)))


def _ripples(x: np.ndarray) -> float:
    return np.sum(x**2 + 6 * (1 - np.cos(4.5 * x)))


def _cone(x: np.ndarray) -> float:
    return math.sqrt(ellipsoid(100)(x))


def _tuning(p: dict[str, Any]) -> float:
    best_rate, floor = {"p": (-2, 0.4), "q": (-3.5, 0), "r": (-1, 0.2)}[p["method"]]
    size = math.log2(p["width"] / 48) ** 2 / 4 + abs(p["depth"] - 3) / 5
    rate = 1 - math.exp(-((math.log10(p["rate"]) - best_rate) ** 2))
    return (
        floor + size + 2 * rate + (p["drop"] - 0.2 - 0.1 * p["norm"]) ** 2 + 0.3 * (not p["norm"])
    )


def _spring(x: np.ndarray) -> tuple[float, ...]:
    """The tension spring of Belegundu and Arora, in grams for each 0.001."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4) + 1e-12)
    limits = (1 - coil**3 * turns / (71785 * wire**4), shear + 1 / (5108 * wire**2) - 1)
    return 1000 * (turns + 2) * coil * wire**2, *limits, 1 - 140.45 * wire / (coil**2 * turns)


def _ball(x: np.ndarray) -> tuple[float, float]:
    return float(np.sum(x)), float(np.sum(x**2) - 4)


def _cliff(x: np.ndarray) -> float | None:
    """The optimum lies on the edge of the crashes."""
    return None if np.sum((x - 2) ** 2) < 7 else float(np.sum((x - 1) ** 2))


DEVELOPMENT = {
    "goldstein2": box(_goldstein_price, -2, 2, 2, 3, (0.3, 0.4)),
    "beale2": box(_beale, -4.5, 4.5, 2),
    "powell4": box(_powell, -5, 5, 4, shift=off_centre(21, 4, 3)),
    "rosenbrock4": box(functions.rosenbrock, -5, 5, 4, shift=off_centre(22, 4, 2)),
    "wells5": box(_wells, 0, 1, 5, -3),
    "levy6": box(_levy, -10, 10, 6, shift=off_centre(23, 6, 5)),
    "ackley5": box(functions.ackley, -32, 32, 5, shift=off_centre(24, 5, 15)),
    "ripples8": box(_ripples, -5, 5, 8, shift=off_centre(25, 8, 2.5)),
    "turned ellipsoid8": box(ellipsoid(1e4), -5, 5, 8, shift=off_centre(26, 8, 3), turn=26),
    "turned cone4": box(_cone, -5, 5, 4, shift=off_centre(27, 4, 3), turn=27),
    "ellipsoid20": box(ellipsoid(100), -5, 5, 20, shift=off_centre(28, 20, 3)),
    "tuning6": Task(
        {
            "method": sc.Choice(list("pqr")),
            "norm": sc.Choice([False, True]),
            "rate": sc.Real(1e-5, 1, log=True),
            "drop": sc.Real(0, 0.8),
            "width": sc.Integer(8, 512, log=True),
            "depth": sc.Integer(1, 8),
        },
        _tuning,
    ),
    "spring3": box(_spring, (0.05, 0.25, 2), (0.2, 1.3, 15), 3, 12.665232788, constraints=3),
    "ball4": box(_ball, -5, 5, 4, -4, off_centre(29, 4, 2), constraints=1),
    "cliff3": box(_cliff, -5, 5, 3, (math.sqrt(7) - math.sqrt(3)) ** 2),
    "slots30": slots(30, [5] * 30, 150),
}
