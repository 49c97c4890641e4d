"""Searches for the maximum of an acquisition function: by gradient, focus or evolution."""

from typing import Any

import numpy as np
from pydantic import Field
from scipy.optimize import LinearConstraint, minimize

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.unit_cube import UnitCube

_MAX_JOINT_VARIABLES = 60
"""SLSQP takes cubic time, so it follows only as many starts as fit into this many variables."""


def attach_searcher(
    searcher: sc.Searcher, space: sc.Space, cube: UnitCube, rng: np.random.Generator
) -> sc.Searcher:
    """Return the searcher for one study. A built-in one then stays in the cube's polytope."""
    attached = searcher.attach(space, rng)
    if isinstance(attached, _CubeSearcher):
        attached._cube = cube
    return attached


class _CandidatePool:
    """All the points that one search has scored."""

    def __init__(self, score: sc.Score, cube: UnitCube, low: Array, high: Array) -> None:
        self._score, self._cube, self._box = score, cube, (low, high)
        self._x, self.values = np.empty((0, cube.dimension)), np.empty(0)

    def add(self, x: Array) -> bool:
        """Snap the points into the box and score them. Return whether the best has improved."""
        before = self.values.max(initial=-np.inf)
        if len(x):
            x = self._cube.snap(x.clip(*self._box))
            values = np.nan_to_num(self._score(x), nan=-np.inf)
            self._x, self.values = np.vstack([self._x, x]), np.concatenate([self.values, values])
        return bool(self.values.max() > before)

    def best(self, count: int | None = None) -> Array:
        return self._x[np.argsort(-self.values, kind="stable")[:count]]


class _CubeSearcher(sc.Searcher):
    """The base of the built-in searches, which collect their candidates in a pool."""

    def start(self) -> None:
        self._cube = UnitCube(self.space)

    def _pool(self, score: sc.Score, starts: Array, low: Array, high: Array) -> _CandidatePool:
        pool = _CandidatePool(score, self._cube, low, high)
        pool.add(starts)
        return pool

    def _descend(self, pool: _CandidatePool, moves: int) -> None:
        """Change one step or choice of the best point while that helps, at most `moves` times."""
        for _ in range(moves if self._cube.levels else 0):
            if not pool.add(self._cube.neighbours(pool.best(1)[0], self.rng)):
                return


class EvolutionarySearch(_CubeSearcher):
    """An evolutionary search, which works with any space and any surrogate."""

    __key_name__ = "simcouple_plugins.EvolutionarySearch"

    def search(self, score: sc.Score, starts: Array, low: Array, high: Array) -> Array:
        pool = self._pool(score, starts, low, high)
        for step in 0.15 * 0.55 ** np.arange(6):
            parents = pool.best(10)
            mothers, fathers = parents[self.rng.integers(len(parents), size=(2, 80))]
            mixed = np.where(self.rng.random(mothers.shape) < 0.5, mothers, fathers)
            pool.add(self._cube.mutants(mixed, step * (high - low), self.rng))
        self._descend(pool, 3)
        return pool.best()


class FocusSearch(_CubeSearcher):
    """Focus search (Bischl et al., 2017): random samples in a box that shrinks around the best.

    As the box shrinks, the samples also keep more of the best point's choices.
    """

    __key_name__ = "simcouple_plugins.FocusSearch"

    def search(self, score: sc.Score, starts: Array, low: Array, high: Array) -> Array:
        pool = self._pool(score, starts, low, high)
        for width in 0.5 ** np.arange(7):
            best = pool.best(1)
            reach = width * (high - low) * self._cube.widths / 2
            box = np.maximum(low, best - reach), np.minimum(high, best + reach)
            uniform = self.rng.random((150, len(low)))
            choices = np.where(self.rng.random(uniform.shape) < width, uniform, best)
            pool.add(np.where(self._cube.is_choice, choices, box[0] + uniform * (box[1] - box[0])))
        return pool.best()


class GradientSearch(EvolutionarySearch):
    """L-BFGS-B from the best starting points, with a local search over steps and choices.

    Under linear conditions it uses SLSQP. If the score has no gradient, it uses the evolutionary
    search.
    """

    __key_name__ = "simcouple_plugins.GradientSearch"

    class Options(sc.Searcher.Options):
        """The options of `gradient`."""

        moves: int = Field(8, ge=0)
        """The largest number of choices that it changes in the best starting point."""

    options: Options

    def search(self, score: sc.Score, starts: Array, low: Array, high: Array) -> Array:
        if score.slopes(starts[:1]) is None:
            return super().search(score, starts, low, high)
        pool = self._pool(score, starts, low, high)
        if len(self._cube.choices):
            self._descend(pool, self.options.moves)
        if len(self._cube.ranges):
            pool.add(self._ascend(score, pool.best(3), low, high))
            self._descend(pool, 2)
        return pool.best()

    def _ascend(self, score: sc.Score, starts: Array, low: Array, high: Array) -> Array:
        """Run L-BFGS-B on all starts as one problem, since the time goes into calls, not points."""
        ranges, polytope = self._cube.ranges, self._cube.polytope
        starts = starts[: max(1, _MAX_JOINT_VARIABLES // len(ranges))] if polytope else starts
        x = starts.copy()
        # L-BFGS-B's first step has length 1. Rescale, so that this is a small part of the box.
        unit = np.maximum(high - low, 1e-12)[ranges] / 20 * self._cube.widths[ranges]
        ends = np.tile(20 / self._cube.widths[ranges], len(x))

        def cost(flat: Array) -> tuple[float, Array]:
            x[:, ranges] = low[ranges] + unit * flat.reshape(len(x), -1)
            slopes = score.slopes(x)
            assert slopes is not None
            if not np.isfinite(slopes[0].sum() + slopes[1].sum()):
                return 1e300, np.zeros(len(flat))
            return -slopes[0].sum(), -(slopes[1][:, ranges] * unit).ravel()

        start = ((starts - low)[:, ranges] / unit).ravel().clip(0, ends)
        how: dict[str, Any] = {"method": "L-BFGS-B"}
        how["options"] = {"maxfun": 25, "maxls": 8, "ftol": 1e-5}
        if polytope:
            faces = np.kron(np.eye(len(x)), polytope.matrix[:, ranges] * unit)
            room = np.tile(polytope.bounds - polytope.matrix @ low, len(x))
            how = {"method": "SLSQP", "options": {"maxiter": 20, "ftol": 1e-5}}
            how["constraints"] = LinearConstraint(faces / unit.mean(), ub=room / unit.mean())
        found = minimize(cost, start, jac=True, bounds=[(0, end) for end in ends], **how)
        x[:, ranges] = low[ranges] + unit * found.x.reshape(len(x), -1)
        return x
