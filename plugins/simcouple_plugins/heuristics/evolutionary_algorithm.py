"""A steady-state evolutionary algorithm for mixed spaces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Array, Params
from simcouple_plugins.nondominated_sorting import best_first
from simcouple_plugins.samplers.latin_hypercube import maximin_hypercube
from simcouple_plugins.samplers.support_points import spread_inside
from simcouple_plugins.unit_cube import UnitCube, confining_polytope

_FIRST_STEP, _SMALLEST_STEP, _LARGEST_STEP = 0.15, 1e-9, 0.4
"""The mutation step as a share of each range. Below the smallest, it is reset to the first."""
_GROW, _SHRINK = 1.5, 0.9
"""Factors on the step after a success and a failure. They balance at one success in five."""
_TRIES = 30


@dataclass(frozen=True)
class _Individual:
    """A member of the population: a trial and its point in the unit cube."""

    trial: sc.Trial
    position: Array


class Evolution(sc.Optimizer):
    """An evolutionary algorithm for any mix of parameters, constraints and objectives.

    It begins with a Latin hypercube. Each child then combines two good parents and is mutated. A
    number moves by a step that grows on success and shrinks on failure, and a choice is drawn anew.
    There are no generations, so no worker waits for one to end.
    """

    __key_name__ = "simcouple_plugins.Evolution"

    class Options(sc.Optimizer.Options):
        """The options of `ea`."""

        population: int | None = Field(None, ge=2, le=10_000)
        """The population's size. Default: from the dimension, the workers and the budget."""
        mutation_rate: float | None = Field(None, gt=0, le=1)
        """The probability that a parameter mutates; at least one does. Default: 1 / dimension."""

    options: Options

    def start(self) -> None:
        free = list(self.space.free.values())
        self._size = self.options.population or self._default_size()
        self._rate = self.options.mutation_rate or 1 / max(1, len(free))
        self._cube = UnitCube(self.space, confining_polytope(self.problem))
        self._counts = np.array([min(p.count or math.inf, 1e18) for p in free], dtype=float)
        hypercube = maximin_hypercube(self._size, len(free), self.rng)
        self._initial_design = spread_inside(hypercube, self.problem, self.rng)
        self._population: list[_Individual] = []
        self._step = _FIRST_STEP

    def skip_initial_design(self) -> None:
        """Skip the Latin hypercube, because an enclosing optimizer has made its own."""
        self._initial_design = iter(())

    def ask(self, n: int) -> Iterator[Params]:
        return islice(iter(self._next, None), n)

    def tell(self, trial: sc.Trial) -> None:
        if not trial.is_comparable or trial.role != "search":
            return
        member = _Individual(trial, np.array(self.space.to_unit(trial.params)))
        members = [*self._population, member]
        order = best_first([m.trial for m in members])
        self._population = [members[index] for index in order[: self._size]]
        if len(members) > self._size and trial.number >= 0:
            is_success = order.index(self._size) < max(1, self._size // 3)
            self._step = min(self._step * (_GROW if is_success else _SHRINK), _LARGEST_STEP)
            if self._step < _SMALLEST_STEP:
                self._step = _FIRST_STEP

    def _default_size(self) -> int:
        per_objective = 4 + round(3 * math.log(self.space.dimension + 1))
        wanted = per_objective * max(1, len(self.problem.objectives)) ** 2
        return max(2, min(max(wanted, self.problem.batch), self.problem.evaluations // 4, 200))

    def _next(self) -> Params | None:
        initial = next(filter(self.is_new, map(self.space.from_unit, self._initial_design)), None)
        return initial or self._child() or self.random_point()

    def _child(self) -> Params | None:
        if len(self._population) < 2:
            return None
        for attempt in range(_TRIES):
            # Near convergence most children are already known, so each try steps further.
            position = self._mutate(self._recombine(), self._step * 1.3**attempt)
            if self.is_new(params := self.space.from_unit(self._cube.confined(position, self.rng))):
                return params
        return None

    def _recombine(self) -> Array:
        """Pick two parents by tournament. Return their crossover or a point on their line."""
        ranks = np.sort(self.rng.integers(len(self._population), size=(2, 2)).min(axis=1))
        better, worse = (self._population[rank].position for rank in ranks)
        mixed = np.where(self.rng.random(len(better)) < 0.5, better, worse)
        if self.rng.random() < 0.5:
            return mixed
        along = better + self.rng.uniform(-0.7, 0.7) * (worse - better)
        return np.where(self._cube.is_choice, mixed, along)

    def _mutate(self, position: Array, step: float) -> Array:
        size = len(position)
        mutates = self.rng.random(size) < self._rate
        if len(active := np.flatnonzero(self._cube.active(position[None]))):
            mutates[active[self.rng.integers(len(active))]] = True
        # A log-normal scale allows a rare long jump. The lower limit reaches the next level.
        scale = min(step * self.rng.lognormal(), 1.0) * self._cube.widths
        scale = np.maximum(scale, 0.7 / self._counts)
        moved = position + scale * self.rng.standard_normal(size)
        counts = np.where(self._cube.is_choice, self._counts, 2)
        other_choice = (position + self.rng.integers(1, counts) / counts) % 1
        return np.where(mutates, np.where(self._cube.is_choice, other_choice, moved), position)
