"""A study's trials as arrays, for fitting surrogates."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.noise.sample_means import relative_variances
from simcouple_plugins.nondominated_sorting import constraint_sides

Indices = NDArray[np.intp]

_LARGEST = 1e150
"""Values are clipped to this size, so that their squares do not overflow."""
_GOLDEN = 0.6180339887498949


def stable_priorities(rows: Indices) -> Array:
    """Return an evenly spread number in [0, 1) for each row, which later rows do not change."""
    return np.asarray(rows * _GOLDEN % 1)


@dataclass(frozen=True)
class TrainingData:
    """The data that surrogates are fitted to, with one row for each trial.

    `x` holds the points. `y` is the loss, or NaN for a failed trial. `noise` is the loss's stated
    variance, or 0. `excess` has a column for each bound on an output, which is positive where the
    bound is broken, and `excess_errors` holds the standard errors that the trials state for it.
    """

    x: Array
    y: Array
    noise: Array
    excess: Array
    excess_errors: Array

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Indices | NDArray[np.bool_]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def ok(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.y)

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return np.asarray(self.ok & (self.excess <= 0).all(axis=1))

    def ranked(self) -> Indices:
        """Return the rows in order: feasible by loss, then infeasible by violation, then failed."""
        spread = np.abs(self.excess[self.ok]).mean(axis=0) if self.ok.any() else 1.0
        missed = (self.excess.clip(0) / (spread + 1e-300)).sum(axis=1)
        return np.lexsort((self.y, missed, ~self.ok))

    def aggregated(self, *, weighted: bool = True) -> Self:
        """Return one row for each design, with the means of its replications.

        If `weighted`, noise that the trials do not state is estimated from the scatter of all
        replications, so that a design with more of them has a smaller `noise`.
        """
        _, firsts, at = np.unique(self.x, axis=0, return_index=True, return_inverse=True)
        if len(firsts) == len(self):
            return self
        at, ok = at.ravel(), self.ok

        def average(values: Array, errors: Array) -> tuple[Array, Array]:
            """Return each design's mean of one output, and each trial's weight in it."""
            weights = np.zeros(len(self))
            weights[ok] = 1 / relative_variances(at[ok], values[ok], errors[ok])
            return np.bincount(at, weights * values) / np.bincount(at, weights), weights

        with np.errstate(all="ignore"):  # A design whose trials all failed keeps its NaN.
            means, weights = average(np.where(ok, self.y, 0), np.sqrt(self.noise))
            bounds = [average(*c)[0] for c in zip(self.excess.T, self.excess_errors.T, strict=True)]
            totals = np.bincount(at, weights)
            freedom = ok.sum() - np.count_nonzero(totals)
            scatter = np.sum((weights * (self.y - means[at]) ** 2)[ok]) / max(1, freedom)
            scale = max(scatter * weighted * (freedom > 2), self.noise.any())
            noise = np.where(totals > 0, scale / totals, 0)
        excess = np.nan_to_num(np.reshape(bounds, (-1, len(firsts))).T)
        return replace(self[firsts], y=means, noise=noise, excess=excess)[np.argsort(firsts)]

    def at_most(self, count: int) -> Self:
        """Return up to `count` rows: half are the best, and half a stable sample of the rest.

        Near-duplicates, such as those of a converged local search, are dropped first, because they
        teach a surrogate little.
        """
        if len(self) <= count:
            return self
        ranked = self.ranked()
        cells = np.round(self.x[ranked] * 200) @ np.sqrt(np.arange(2, self.x.shape[1] + 2) + 0.5)
        is_repeat = np.ones(len(self), dtype=bool)
        is_repeat[np.unique(cells, return_index=True)[1]] = is_repeat[: count // 8] = False
        priorities = 1 + stable_priorities(ranked) + is_repeat
        priorities[np.flatnonzero(~is_repeat)[: count // 2]] = 0
        return self[np.sort(ranked[np.argsort(priorities)[:count]])]


class DataCollector:
    """Collects the training data for one objective of a problem, with points in `space`."""

    def __init__(self, problem: sc.Problem, space: sc.Space, objective: int = 0) -> None:
        self._space, self._index = space, objective
        self._objective = problem.objectives[objective].name if problem.objectives else None
        self._bounds = constraint_sides(problem).values()
        self._table = np.empty((64, space.dimension + 2 + 2 * len(self._bounds)))
        self.count = 0

    def add(self, trial: sc.Trial) -> None:
        if trial.fidelity:
            return
        if self.count == len(self._table):
            self._table = np.vstack([self._table, self._table])
        row = [np.nan, 0.0, *[0.0] * (2 * len(self._bounds))]
        if trial.ok:
            error = trial.errors.get(self._objective or next(iter(trial.outputs)), 0.0)
            excess = (sign * (trial.outputs[name] - bound) for name, sign, bound in self._bounds)
            errors = (trial.errors.get(name, 0.0) for name, _, _ in self._bounds)
            row = [trial.losses[self._index], min(error, _LARGEST) ** 2, *excess, *errors]
        self._table[self.count] = [*self._space.to_unit(trial.params), *row]
        self.count += 1

    def data(self) -> TrainingData:
        x, rest = np.hsplit(self._table[: self.count], [self._space.dimension])
        rest = rest.clip(-_LARGEST, _LARGEST)
        return TrainingData(x.copy(), rest[:, 0], rest[:, 1], *np.hsplit(rest[:, 2:], 2))
