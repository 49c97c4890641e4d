"""A surrogate, criteria and a search, put together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.bayesian.surrogate_set import SurrogateSet
from simcouple_plugins.bayesian.training_data import TrainingData
from simcouple_plugins.unit_cube import UnitCube

_STARTS = 100


@dataclass(eq=False)
class BatchProposer:
    """It has its own random numbers and sees only what it is given, so it can think in a thread."""

    _surrogates: SurrogateSet
    _infills: list[sc.Infill]
    _searcher: sc.Searcher
    _restrict: Callable[[sc.Score], sc.Score]
    _prepare: Callable[[TrainingData], TrainingData]

    def __post_init__(self) -> None:
        self._cube = UnitCube(self._searcher.space)
        self._seen = 0

    def learn(self, data: TrainingData) -> None:
        if len(data) != self._seen:
            self._surrogates.fit(prepared := self._prepare(data))
            self._leaders, self._seen = prepared.x[prepared.ranked()[:5]], len(data)

    def candidates(self, running: Array, slot: int, slots: int) -> Array:
        """For one of a round's proposals; the criteria take turns."""
        rng, dimension = self._searcher.rng, self._cube.dimension
        infill = self._infills[slot % len(self._infills)]
        score = self._surrogates.score(infill, running, (slot, slots))
        parents = self._leaders[rng.integers(len(self._leaders), size=_STARTS)]
        near = self._cube.mutants(parents, 0.05, rng)
        starts = np.vstack([rng.random((_STARTS, dimension)), near])
        box = np.zeros(dimension), np.ones(dimension)
        return self._searcher.search(self._restrict(score), starts, *box)

    def round(self, data: TrainingData, running: Array, slots: int) -> list[Array]:
        """The candidates for each of a round's proposals."""
        self.learn(data)
        found = []
        for slot in range(slots):
            found.append(self.candidates(running, slot, slots))
            running = np.vstack([running, found[-1][:1]])
        return found

    def ranked(self, x: Array, running: Array) -> list[int]:
        """Other people's candidates, by its last criterion."""
        score = self._surrogates.score(self._infills[-1], running)
        return list(np.argsort(-score(x), kind="stable"))
