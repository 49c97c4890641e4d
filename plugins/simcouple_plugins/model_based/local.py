"""A Kriging model of one basin, searched within a trust region."""

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.cube import Cube
from simcouple_plugins.infill.criteria import ExpectedImprovement
from simcouple_plugins.model_based.basin import Basin
from simcouple_plugins.model_based.evidence import Evidence
from simcouple_plugins.model_based.models import Models
from simcouple_plugins.model_based.scores import Sum, Walls
from simcouple_plugins.searchers.searchers import GradientSearch
from simcouple_plugins.surrogates.kriging import Kriging

_SPAN = 3.0
"""The trust region is a cube of this side in the basin's coordinates."""

_STARTS = 150


class LocalKriging:
    """To its parts, the trust region is the unit cube of a space of their own."""

    def __init__(self, cube: Cube, rng: np.random.Generator, is_noisy: bool) -> None:
        self._cube = cube
        self._rng = rng
        space = sc.Space({str(axis): sc.Real(0, 1) for axis in cube.ranges})
        self._searcher = GradientSearch().attach(space, rng)
        self._models = Models(Kriging(), space, rng, warp=True, is_noisy=is_noisy)
        self._infill = ExpectedImprovement()
        self._fitted: Basin | None = None

    def candidates(self, basin: Basin, running: Array) -> Array:
        if basin is not self._fitted:
            near = basin.nearby
            self._models.fit(Evidence(near.x / _SPAN + 0.5, near.y, near.noise, near.excess))
            self._fitted = basin
        ranges, dimension = self._cube.ranges, len(self._cube.ranges)
        score = self._models.score(
            self._infill, _boxed(basin, running[basin.shares_choices(running)])
        )
        walls = Walls(
            basin.outside(np.full((1, dimension), -_SPAN / 2))[0, ranges], basin.matrix * _SPAN
        )
        spreads = self._rng.lognormal(-1, 1, (_STARTS, 1)) / dimension**0.5
        starts = basin.outside(spreads * self._rng.standard_normal((_STARTS, dimension))).clip(0, 1)
        box = np.zeros(dimension), np.ones(dimension)
        found = self._searcher.search(Sum([score, walls]), _boxed(basin, starts), *box)
        return self._cube.snap(basin.outside((found[:30] - 0.5) * _SPAN))


def _boxed(basin: Basin, x: Array) -> Array:
    return basin.inside(x) / _SPAN + 0.5
