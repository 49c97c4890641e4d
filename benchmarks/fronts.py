"""Problems with several objectives: `auto` is developed on one set and reported on the other.

A function returns its objectives, all to minimize, and then constraints that must not exceed 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np

import simcouple as sc
from simcouple_adapters.benchmark import functions


@dataclass(frozen=True)
class Front:
    """`best` has points that cover the Pareto set; any others among them are dropped."""

    formula: Callable[[np.ndarray], list]
    low: tuple
    high: tuple
    objectives: int
    best: Callable[[], np.ndarray]

    @property
    def space(self) -> dict:
        return {
            f"x{i}": sc.Real(*ends) for i, ends in enumerate(zip(self.low, self.high, strict=True))
        }

    def outputs(self, params: dict) -> dict[str, float]:
        values = self.formula(np.array([params[name] for name in self.space]))
        return {f"{'fg'[i >= self.objectives]}{i}": float(v) for i, v in enumerate(values)}

    @cached_property
    def goals(self) -> dict:
        names = list(self.outputs(dict(zip(self.space, self.high, strict=True))))
        return {
            "objectives": dict.fromkeys(names[: self.objectives], "minimize"),
            "constraints": {name: {"max": 0} for name in names[self.objectives :]},
        }

    @cached_property
    def front(self) -> np.ndarray:
        return moocore.filter_dominated(self._feasible(self.best()))

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """The feasible points' objectives, from 0 at the front's best to 1 at its worst."""
        return (self._feasible(points) - self.front.min(axis=0)) / np.ptp(self.front, axis=0)

    def gap(self, points: np.ndarray) -> float:
        """The share of the true front's hypervolume that these points lack, up to 1.1."""
        whole, found = (self.scaled(x) for x in (self.best(), points))
        reference = np.full(self.objectives, 1.1)
        volume = moocore.hypervolume(found, ref=reference) if len(found) else 0.0
        return 1 - volume / moocore.hypervolume(whole, ref=reference)

    def _feasible(self, points: np.ndarray) -> np.ndarray:
        values = np.transpose(self.formula(points))
        return values[(values[:, self.objectives :] <= 0).all(axis=1), : self.objectives]


def grid(low: tuple, high: tuple, count: int, rest: tuple = ()) -> Callable[[], np.ndarray]:
    def points() -> np.ndarray:
        axes = np.meshgrid(*np.linspace(low, high, count).T, *rest)
        return np.column_stack([axis.ravel() for axis in axes])

    return points


def unit(formula, objectives: int, optimum: tuple) -> Front:
    """The first parameters run along the front, and the others are best at `optimum`."""
    along, size = objectives - 1, objectives - 1 + len(optimum)
    shift = np.array([*[0] * along, *optimum])
    best = grid((0,) * along, (1,) * along, {1: 3000, 2: 120, 3: 25}[along], optimum)
    return Front(lambda x: formula(x - shift), (0,) * size, (1,) * size, objectives, best)


def zdt(formula) -> Front:
    return unit(lambda x: list(formula(x).values()), 2, (0.27, 0.64, 0.41, 0.78))


def binh_korn(x: np.ndarray) -> list:
    f1, f2, g1, g2 = functions.binh_korn(x).values()
    return [f1, f2, g1 - 25, 7.7 - g2]


def dtlz2(objectives: int):
    def formula(x: np.ndarray) -> list:
        size, values = 1 + np.square(x[..., objectives - 1 :]).sum(axis=-1), []
        for axis in range(objectives - 1):
            values.append(size * np.sin(x[..., axis] * np.pi / 2))
            size = size * np.cos(x[..., axis] * np.pi / 2)
        return [*values, size]

    return formula


REPORT = {
    "binh-korn": Front(binh_korn, (0, 0), (5, 3), 2, grid((0, 0), (5, 3), 700)),
    "zdt1": zdt(functions.zdt1),
    "zdt2": zdt(functions.zdt2),
    "zdt3": zdt(functions.zdt3),
    "dtlz2": unit(dtlz2(3), 3, (0.3, 0.7, 0.4, 0.65)),
}


def _fonseca(x: np.ndarray) -> list:
    return [1 - np.exp(-np.square(x - side / 3**0.5).sum(axis=-1)) for side in (1, -1)]


def _tanaka(x: np.ndarray) -> list:
    a, b = np.moveaxis(x, -1, 0)
    wave = 1 + 0.1 * np.cos(16 * np.arctan2(a, b))
    return [a, b, wave - a**2 - b**2, (a - 0.5) ** 2 + (b - 0.5) ** 2 - 0.5]


def _branin_currin(x: np.ndarray) -> list:
    a, b = np.moveaxis(x, -1, 0)
    rational = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return [functions.branin(15 * x - (5, 0)), (1 - np.exp(-0.5 / (b + 1e-9))) * rational]


def _cone(x: np.ndarray) -> list:
    """Both objectives suffer from the distance to the Pareto set, which has a sharp edge."""
    off = 4 * np.linalg.norm(x[..., 1:], axis=-1)
    return [x[..., 0] + off / 2, 1 - x[..., 0] ** 3 + off]


def _wedge(x: np.ndarray) -> list:
    off = 3 * np.abs(x[..., 1:]).max(axis=-1) + 2 * np.abs(x[..., 1:]).sum(axis=-1)
    return [np.sin(1.5 * x[..., 0]), np.cos(1.5 * x[..., 0]) + off]


def _plane(x: np.ndarray) -> list:
    size = 1 + 5 * np.abs(x[..., 2:]).sum(axis=-1)
    return [
        size * x[..., 0] * x[..., 1],
        size * x[..., 0] * (1 - x[..., 1]),
        size * (1 - x[..., 0]),
    ]


DEVELOPMENT = {
    "fonseca": Front(
        _fonseca, (-2,) * 3, (2,) * 3, 2, lambda: np.outer(np.linspace(-1, 1, 999), [3**-0.5] * 3)
    ),
    "tanaka": Front(_tanaka, (0, 0), (np.pi, np.pi), 2, grid((0, 0), (1.2, 1.2), 700)),
    "branin-currin": Front(_branin_currin, (0, 0), (1, 1), 2, grid((0, 0), (1, 1), 700)),
    "cone": unit(_cone, 2, (0.8, 0.35, 0.2, 0.6, 0.7)),
    "wedge": unit(_wedge, 2, (0.6, 0.15, 0.55)),
    "plane": unit(_plane, 3, (0.25, 0.6, 0.7)),
    "sphere4": unit(dtlz2(4), 4, (0.2, 0.6)),
}
