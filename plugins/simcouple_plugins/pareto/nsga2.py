"""The genetic algorithm NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002)."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Array, Params
from simcouple_plugins.nondominated_sorting import best_first
from simcouple_plugins.samplers.latin_hypercube import maximin_hypercube
from simcouple_plugins.samplers.support_points import spread_inside
from simcouple_plugins.unit_cube import UnitCube, confining_polytope

_CROSSOVER, _CROSSOVER_INDEX, _MUTATION_INDEX = 0.9, 15, 20
"""The probability of crossover, and the distribution indices of crossover and mutation."""
_TRIES = 30


class Nsga2(sc.Optimizer):
    """NSGA-II, the standard genetic algorithm for several objectives and thousands of quick runs.

    A generation ends when enough children have finished, so no worker waits for a slow one.
    """

    __key_name__ = "simcouple_plugins.Nsga2"

    class Options(sc.Optimizer.Options):
        """The options of `nsga2`."""

        population: int | None = Field(None, ge=4, le=10_000)
        """The population's size. Default: a twentieth of the evaluations, from 12 to 100."""

    options: Options
    warm_start = True

    def start(self) -> None:
        usual = min(max(self.problem.evaluations // 20, 12), 100)
        self.design_size = size = self.options.population or usual
        free = self.space.free.values()
        self._cube = UnitCube(self.space, confining_polytope(self.problem))
        hypercube = maximin_hypercube(size, len(free), self.rng)
        self._initial_design = spread_inside(hypercube, self.problem, self.rng)
        self._parents: list[sc.Trial] = []
        self._children: list[sc.Trial] = []
        self._positions = np.empty((0, len(free)))

    def tell(self, trial: sc.Trial) -> None:
        if trial.is_comparable and trial.role == "search":
            self._children.append(trial)
        if len(self._children) >= self.design_size:
            self._select()

    def ask(self, n: int) -> Iterator[Params]:
        return islice(iter(lambda: self._next() or self.random_point(), None), n)

    def _next(self) -> Params | None:
        """Return the next design of the initial Latin hypercube, or else a new child."""
        if not self._parents:
            designs = map(self.space.from_unit, self._initial_design)
            spread = next(filter(self.is_new, designs), None)
            if spread or len(self._children) < 2:
                return spread
            self._select()
        children = (self._cube.confined(self._child(), self.rng) for _ in range(_TRIES))
        return next(filter(self.is_new, map(self.space.from_unit, children)), None)

    def _select(self) -> None:
        """End a generation: the best of the parents and children become the parents."""
        pool = self._parents + self._children
        self._parents = [pool[index] for index in best_first(pool)[: self.design_size]]
        self._children = []
        self._positions = np.array([self.space.to_unit(trial.params) for trial in self._parents])

    def _child(self) -> Array:
        """Breed a point by tournaments, simulated binary crossover and polynomial mutation."""
        rng, size = self.rng, self.space.dimension
        winners = rng.integers(len(self._positions), size=(2, 2)).min(axis=1)
        mother, father = self._positions[winners]
        u, v = rng.random((2, size))
        spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (_CROSSOVER_INDEX + 1))
        blend = (mother + father + rng.choice([-1, 1], size) * spread * (mother - father)) / 2
        crosses = (rng.random(size) < 0.5) & (rng.random() < _CROSSOVER)
        child = np.where(crosses, np.where(self._cube.is_choice, father, blend), mother)
        step = np.sign(v - 0.5) * (1 - (2 * np.minimum(v, 1 - v)) ** (1 / (_MUTATION_INDEX + 1)))
        mutated = np.where(self._cube.is_choice, rng.random(size), child + step)
        return np.where(rng.random(size) * size < 1, mutated, child)
