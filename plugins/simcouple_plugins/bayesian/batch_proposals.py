"""Proposals for a batch of designs, from surrogates, acquisition functions and a search."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.bayesian.surrogate_set import SurrogateSet
from simcouple_plugins.bayesian.training_data import TrainingData
from simcouple_plugins.unit_cube import UnitCube

_STARTS = 100
"""The number of starting points of each kind. More find better maxima, and take longer."""


@dataclass(eq=False)
class BatchProposer:
    """Fits the surrogates, and maximizes an acquisition function for each slot of a batch.

    It has its own random numbers and sees only the data that it is given, so it can run in a
    thread. `_restrict` adds the constraints on parameters to a score, and `_prepare` aggregates and
    thins the training data.
    """

    _cube: UnitCube
    _surrogates: SurrogateSet
    _infills: list[sc.Infill]
    _searcher: sc.Searcher
    _restrict: Callable[[sc.Score], sc.Score]
    _prepare: Callable[[TrainingData], TrainingData]

    def __post_init__(self) -> None:
        self._seen = 0

    def learn(self, data: TrainingData) -> None:
        """Fit the surrogates, unless they have already seen these trials."""
        if len(data) != self._seen:
            self._surrogates.fit(prepared := self._prepare(data))
            self._leaders, self._seen = prepared.x[prepared.ranked()[:5]], len(data)

    def candidates(self, running: Array, slot: int, slots: int) -> Array:
        """Return points for one slot of a batch, the best first. The criteria take turns."""
        rng, dimension = self._searcher.rng, self._cube.dimension
        infill = self._infills[slot % len(self._infills)]
        score = self._surrogates.score(infill, running, (slot, slots))
        parents = self._leaders[rng.integers(len(self._leaders), size=_STARTS)]
        near = self._cube.mutants(parents, 0.05, rng)
        starts = np.vstack([self._cube.random(_STARTS, rng), near])
        box = np.zeros(dimension), np.ones(dimension)
        return self._searcher.search(self._restrict(score), starts, *box)

    def round(self, data: TrainingData, running: Array, slots: int) -> list[Array]:
        """Return the candidates for each slot. Later slots treat earlier proposals as running."""
        self.learn(data)
        found = []
        for slot in range(slots):
            found.append(self.candidates(running, slot, slots))
            running = np.vstack([running, found[-1][:1]])
        return found

    def ranked(self, x: Array, running: Array) -> list[int]:
        """Return the indices of the points `x`, the best first, by the last criterion."""
        score = self._surrogates.score(self._infills[-1], running)
        return list(np.argsort(-score(x), kind="stable"))
