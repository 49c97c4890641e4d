"""A surrogate, criteria and a search, put together."""

from collections.abc import Callable

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.cube import Cube
from simcouple_plugins.model_based.evidence import Evidence
from simcouple_plugins.model_based.models import Models

_STARTS = 100


class Advisor:
    """It has its own random numbers and sees only what it is given, so it can think in a thread."""

    def __init__(
        self,
        models: Models,
        infills: list[sc.Infill],
        searcher: sc.Searcher,
        restrict: Callable[[sc.Score], sc.Score],
        digest: Callable[[Evidence], Evidence],
    ) -> None:
        self._models = models
        self._infills = infills
        self._searcher = searcher
        self._restrict = restrict
        self._digest = digest
        self._cube = Cube(searcher.space)
        self._seen = 0

    def learn(self, evidence: Evidence) -> None:
        if len(evidence) != self._seen:
            self._models.fit(digested := self._digest(evidence))
            self._leaders, self._seen = digested.x[digested.ranked()[:5]], len(evidence)

    def candidates(self, running: Array, slot: int, slots: int) -> Array:
        """For one of a round's proposals; the criteria take turns."""
        rng, dimension = self._searcher.rng, self._cube.dimension
        score = self._models.score(self._infills[slot % len(self._infills)], running, (slot, slots))
        near = self._cube.mutants(
            self._leaders[rng.integers(len(self._leaders), size=_STARTS)], 0.05, rng
        )
        starts = np.vstack([rng.random((_STARTS, dimension)), near])
        return self._searcher.search(
            self._restrict(score), starts, np.zeros(dimension), np.ones(dimension)
        )

    def round(self, evidence: Evidence, running: Array, slots: int) -> list[Array]:
        """The candidates for each of a round's proposals."""
        self.learn(evidence)
        found = []
        for slot in range(slots):
            found.append(self.candidates(running, slot, slots))
            running = np.vstack([running, found[-1][:1]])
        return found

    def ranked(self, x: Array, running: Array) -> list[int]:
        """Other people's candidates, by its last criterion."""
        return list(np.argsort(-self._models.score(self._infills[-1], running)(x), kind="stable"))
