"""Local search in a trust region: where to place the region, and a Kriging surrogate within it."""

from dataclasses import replace

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.acquisition.acquisition_functions import ExpectedImprovement
from simcouple_plugins.acquisition.maximizers import GradientSearch
from simcouple_plugins.acquisition.terms import BoundsPenalty, ScoreSum
from simcouple_plugins.bayesian.quadratic_step import Step, quadratic_step
from simcouple_plugins.bayesian.surrogate_set import SurrogateSet
from simcouple_plugins.bayesian.training_data import Indices, TrainingData
from simcouple_plugins.bayesian.trust_region import TrustRegion
from simcouple_plugins.surrogates.kriging_posterior import Kriging
from simcouple_plugins.unit_cube import UnitCube

_CONVERGED = 1e-9
"""A gain below this share of (typical loss - best loss) is not worth an evaluation."""

_MIN_WIDTH = 1e-7
"""A region that is narrower than this, in the unit cube, has converged."""
_MIN_SEPARATION = 0.05
"""A new region lies at least this far from a converged one, on average along each axis."""

_MAX_EXHAUSTED, _MAX_CENTRES = 40, 100
"""Limits on the restarts and on the candidates for a centre, which bound an update's time."""
_SPAN = 3.0
"""The side of the box that is searched, in the trust region's coordinates."""

_STARTS = 150
"""The number of starting points. More find better maxima, and take longer."""


class RegionTracker:
    """Places the trust region on the best design, and restarts it elsewhere once it has converged.

    `region` is None while there are too few points, and `step` is None unless a quadratic fits.
    `is_at_best` says whether the region lies around the best design of all.
    """

    def __init__(self, cube: UnitCube, is_noisy: bool) -> None:
        self._cube = cube
        self._is_noisy = is_noisy
        self._exhausted: list[tuple[Array, float]] = []
        self.region: TrustRegion | None = None
        self.step: Step | None = None
        self.is_at_best = True

    def update(self, data: TrainingData, order: Indices, typical_loss: float) -> None:
        """Place the region anew. `order` lists the rows of successful trials, the best first."""
        self.region, self.step, self.is_at_best = None, None, False
        least_gain = _CONVERGED * abs(typical_loss - data.y[order[0]])
        best = order[0]
        while (centre := self._best_open(data, order, least_gain)) is not None:
            self.is_at_best = centre == best
            if not self._cube.active(data.x[[centre]])[0, self._cube.ranges].any():
                # With nothing to vary, this design is a converged region of its own.
                self.is_at_best = False
                if len(order := order[order != centre]) < 2:
                    return
                continue
            region = TrustRegion(data, centre, self._cube)
            if region.nearby.ok.sum() < len(region.ranges) + 3:
                return
            step = None if self._is_noisy else quadratic_step(region)
            if self._is_noisy or not _is_exhausted(region, step, least_gain):
                self.region, self.step = region, step
                return
            self.is_at_best = False
            if len(self._exhausted) >= _MAX_EXHAUSTED:
                return
            self._exhausted.append((region.centre, region.loss))

    def _best_open(self, data: TrainingData, order: Indices, least_gain: float) -> int | None:
        """Return the row of the best local minimum that no converged region covers, if any."""
        if not self._exhausted:
            return int(order[0])
        centres, losses = map(np.array, zip(*self._exhausted, strict=True))
        squares = self._cube.squared_distances(data.x[order], centres)
        is_near = squares < _MIN_SEPARATION**2 * len(self._cube.ranges)
        is_lower = data.y[order, None] < losses - 100 * least_gain
        is_better = data.feasible[order, None] & is_lower
        places = np.flatnonzero(~(is_near & ~is_better).any(axis=1))[:_MAX_CENTRES]
        # A point with a better neighbour lies on a slope, which leads to a known minimum.
        squares = self._cube.squared_distances(data.x[order[places]], data.x[order])
        count = min(len(order) - 1, len(self._cube.ranges) + 2)
        best_near = np.argpartition(squares, count, axis=1)[:, : count + 1].min(axis=1)
        return next(map(int, order[places[best_near >= places]]), None)


def _is_exhausted(region: TrustRegion, step: Step | None, least_gain: float) -> bool:
    """Return whether the region has converged: it is tiny, flat or solved by its quadratic."""
    best = np.sort(region.nearby.y[region.nearby.feasible])[:3]
    is_solved = step is not None and step.error < 0.01 and abs(step.gain) <= least_gain
    is_flat = len(best) == 3 and (is_solved or float(np.ptp(best)) <= least_gain)
    return region.width < _MIN_WIDTH or is_flat


class LocalKriging:
    """A Kriging surrogate of one trust region, which proposes by expected improvement.

    The surrogate and the search see the region as the unit cube of a space of their own.
    """

    def __init__(self, cube: UnitCube, rng: np.random.Generator, is_noisy: bool) -> None:
        self._cube = cube
        self._rng = rng
        self._is_noisy = is_noisy
        self._ranges: Indices | None = None
        self._infill = ExpectedImprovement()
        self._fitted: TrustRegion | None = None

    def candidates(self, region: TrustRegion, running: Array) -> Array:
        """Return points of the study's unit cube, the most promising first."""
        ranges, dimension = region.ranges, len(region.ranges)
        if self._ranges is None or not np.array_equal(ranges, self._ranges):
            space = sc.Space({str(axis): sc.Real(0, 1) for axis in ranges})
            self._searcher = GradientSearch().attach(space, self._rng)
            self._surrogates = SurrogateSet(Kriging(), space, self._rng, self._is_noisy)
            self._ranges = ranges
        if region is not self._fitted:
            self._surrogates.fit(replace(region.nearby, x=region.nearby.x / _SPAN + 0.5))
            self._fitted = region
        score = self._boxed_score(region, running)
        corner = region.to_global(np.full((1, dimension), -_SPAN / 2))[0, ranges]
        terms = [score, BoundsPenalty(corner, region.matrix * _SPAN)]
        rows, room = region.faces()
        if len(rows):
            origin = rows @ (corner - region.centre[ranges])
            terms.append(BoundsPenalty(origin, rows @ region.matrix * _SPAN, -np.inf, room))
        spreads = self._rng.lognormal(-1, 1, (_STARTS, 1)) / dimension**0.5
        offsets = spreads * self._rng.standard_normal((_STARTS, dimension))
        starts = region.to_global(offsets)
        starts = self._cube.polytope.project(starts) if self._cube.polytope else starts.clip(0, 1)
        box = np.zeros(dimension), np.ones(dimension)
        found = self._searcher.search(ScoreSum(terms), _boxed(region, starts), *box)
        return self._cube.snap(region.to_global((found[:30] - 0.5) * _SPAN))

    def score(self, region: TrustRegion, running: Array) -> sc.Score:
        """Return the score that `candidates` has just maximized, for the study's unit cube."""
        return _RegionScore(self._boxed_score(region, running), region)

    def _boxed_score(self, region: TrustRegion, running: Array) -> sc.Score:
        running = _boxed(region, running[region.shares_choices(running)])
        return self._surrogates.score(self._infill, running)


class _RegionScore(sc.Score):
    """A trust region's score in the study's coordinates. It rules out other choices."""

    def __init__(self, score: sc.Score, region: TrustRegion) -> None:
        self._score, self._region = score, region

    def __call__(self, x: Array) -> Array:
        values = self._score(_boxed(self._region, x))
        return np.where(self._region.shares_choices(x), values, -np.inf)


def _boxed(region: TrustRegion, x: Array) -> Array:
    """Map points of the study's unit cube to the unit cube of the trust region."""
    return region.to_local(x) / _SPAN + 0.5
