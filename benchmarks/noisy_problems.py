"""Noisy test problems: `auto` is developed on one set and reported on the other.

Each function is scaled to a deviation of 1 over its box, has its optimum off centre, and gets
normal noise of the stated deviation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import simcouple as sc
from problems import Task, box, ellipsoid, off_centre
from simcouple_adapters.benchmark import functions


@dataclass(frozen=True)
class Noisy:
    task: Task
    noise: float
    evaluations: int = 150

    @cached_property
    def deviation(self) -> float:
        space, rng = sc.Space(self.task.space), np.random.default_rng(0)
        points = map(space.from_unit, rng.random((2000, space.dimension)))
        return float(np.std([self.task.function(point) for point in points]))

    def regret(self, params: dict) -> float:
        return float(self.task.function(params) - self.task.optimum) / self.deviation

    def run(self, params: dict, rng: np.random.Generator) -> float:
        return self.regret(params) + self.noise * rng.standard_normal()


def solve(problem: Noisy, optimizer: object, seed: int, batch: int = 1) -> sc.Result:
    rng = np.random.default_rng([seed, 1])
    how = {"evaluations": problem.evaluations, "seed": seed, "batch": batch, "stochastic": True}
    study = sc.Study(problem.task.space, optimizer=optimizer, **how)
    while trials := study.ask(batch):
        for trial in trials:
            study.tell(trial, problem.run(trial.params, rng))
    return study.result


def thesis(name: str, dimension: int) -> Task:
    """Table 4.1 of Moosbauer's thesis, Noisy Bayesian Optimization for Model Selection."""
    reach = THESIS[name]
    shift = off_centre(list(THESIS).index(name), dimension, 0.4 * reach)
    return box(getattr(functions, name), -reach, reach, dimension, shift=shift)


THESIS = {"sphere": 5.1, "rosenbrock": 30, "ackley": 32.8, "alpine1": 10}
REPORT = {
    f"{name}5, {noise}": Noisy(thesis(name, 5), noise)
    for name in THESIS
    for noise in (0.05, 0.25, 0.5)
} | {"sphere20, 0.25": Noisy(thesis("sphere", 20), 0.25, 300)}


def _well(x: np.ndarray) -> float:
    return 1 - 1 / (1 + 6 * np.sqrt(np.mean(x**2)))


_OTHERS = {
    "branin2": box(functions.branin, (-5, 0), (10, 15), 2, 0.39788735772973816),
    "colville4": box(functions.colville, -10, 10, 4, shift=off_centre(11, 4, 4)),
    "rastrigin4": box(functions.rastrigin, -5.12, 5.12, 4, shift=off_centre(12, 4, 2)),
    "hartmann6": box(functions.hartmann6, 0, 1, 6, -3.32236801141551),
    "ellipsoid6": box(ellipsoid(30), -5, 5, 6, shift=off_centre(13, 6, 3), turn=3),
    "well6": box(_well, -1, 1, 6, shift=off_centre(14, 6, 0.5)),
    "schwefel3": box(functions.schwefel, -500, 500, 3),
}
DEVELOPMENT = {
    f"{name}, {noise}": Noisy(task, noise) for name, task in _OTHERS.items() for noise in (0.1, 0.4)
} | {"ellipsoid15, 0.2": Noisy(box(ellipsoid(5), -5, 5, 15, shift=off_centre(15, 15, 3)), 0.2, 250)}
