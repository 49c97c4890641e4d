"""What the runs of some points say of one output's means, and of its noise.

A run is its point's mean, plus an effect of its seed that all points share, plus noise of its own.
So runs on common seeds count as pairs, by as much as they prove to be alike.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, stated_variances
from simcouple_plugins.noise.tally import Point

_BORROWED = 4
"""How many runs' worth of the pooled variance each point's own is mixed with."""


def losses_of(problem: sc.Problem, means: Array) -> Array:
    objectives = problem.objectives
    return np.asarray(objectives[0].loss(means) if objectives else means)  # type: ignore[arg-type]


def grain_of(points: Sequence[Point], name: str) -> float:
    """The least difference between two results, such as 1 for a count."""
    values = np.unique([trial.outputs[name] for point in points for trial in point.runs.values()])
    return float(np.diff(values.clip(-1e150, 1e150)).min()) if len(values) > 1 else 0.0


class Sample:
    """`means` and their `covariance`; `variances` are those of one run's unshared noise.

    `freedom` says how well the noise is known. With none, `guess` is taken for its variance.
    Equal runs do not prove that the next will not differ by the output's `grain`.
    """

    def __init__(
        self, points: Sequence[Point], name: str, guess: float = 0.0, grain: float = 0.0
    ) -> None:
        runs = [(index, seed, t) for index, p in enumerate(points) for seed, t in p.runs.items()]
        self._at = np.array([index for index, _, _ in runs])
        self._counts = np.bincount(self._at)
        y = np.array([trial.outputs[name] for _, _, trial in runs]).clip(-1e150, 1e150)
        uses = Counter(seed for _, seed, _ in runs if seed > 0)
        shared = {seed: column for column, seed in enumerate(s for s in uses if uses[s] > 1)}
        self._seeds = np.array([shared.get(seed, -1) for _, seed, _ in runs])
        stated = [stated_variances([t.errors.get(name) for t in p.runs.values()]) for p in points]
        self.is_stated = any(stated)
        usual = np.median([own[0] for own in stated if own] or [1.0])
        relative = np.concatenate(
            [own or [usual] * n for own, n in zip(stated, self._counts, strict=True)]
        )
        self.means = np.bincount(self._at, y / relative) / np.bincount(self._at, 1 / relative)
        firsts = y[self._counts.cumsum() - self._counts]
        is_constant = np.bincount(self._at, y != firsts[self._at]) == 0
        self.means[is_constant] = firsts[is_constant]  # Exactly, so that ties are ties.
        residuals = y - self.means[self._at]
        noise = relative * self._scales(residuals**2 / relative, guess, grain)[self._at]
        self.covariance = np.zeros((len(points),) * 2)
        self.variances = np.zeros(len(points))
        if noise.min() > 0:
            own = self._own_share(residuals)
            self.variances = own * self._counts / np.bincount(self._at, 1 / noise)
            self._adjust(residuals, own * noise, max(0.0, 1 - own) * noise.mean())

    def _scales(self, squares: Array, guess: float, grain: float) -> Array:
        """For each point, its variance over the stated one, or the variance itself."""
        own, freedom = np.bincount(self._at, squares), self._counts - 1
        self.freedom = freedom.sum() + 5 * _BORROWED * self.is_stated
        if not self.freedom:
            return np.full(len(own), guess)
        pooled = (own.sum() + _BORROWED * self.is_stated) / (
            freedom.sum() + _BORROWED * self.is_stated
        )
        if not self.is_stated:
            pooled = max(pooled, grain**2 / (self.freedom + 2))
        mixed = (own + _BORROWED * pooled) / (freedom + _BORROWED)
        # A variance that is only estimated makes for wider tails, as in Student's distribution.
        known = np.minimum(freedom + 2 * _BORROWED + self.freedom * self.is_stated, self.freedom)
        return np.asarray(mixed * (known + 1) / np.maximum(known - 1, 0.5))

    def _own_share(self, residuals: Array) -> float:
        """Of the variance, what is left when each shared seed has its effect; rather too much."""
        paired = self._seeds >= 0
        if not paired.any():
            return 1.0
        at, seeds, y = self._at[paired], self._seeds[paired], residuals[paired]
        at = np.unique(at, return_inverse=True)[1]
        table = np.zeros((at.max() + 1, seeds.max() + 1))
        table[at, seeds] = 1
        y = y - (np.bincount(at, y) / table.sum(axis=1))[at]
        within = y - (np.bincount(seeds, y) / table.sum(axis=0))[seeds]
        matrix = np.diag(table.sum(axis=1)) - (table / table.sum(axis=0)) @ table.T
        effects, _, rank, _ = np.linalg.lstsq(matrix, np.bincount(at, within), rcond=1e-10)
        left = within - effects[at] + (effects @ table / table.sum(axis=0))[seeds]
        if (freedom := len(y) - table.shape[1] - rank) < 2 or not y.any():
            return 1.0
        share = (left @ left / freedom) / (y @ y / (len(y) - len(table)))
        return float(max(1e-8, min(share * (1 + 3 / freedom**0.5), max(share, 1.0))))

    def _adjust(self, residuals: Array, own: Array, of_seed: float) -> None:
        """Generalized least squares. Each shared seed's effect is integrated out."""
        paired = self._seeds >= 0
        weights = 1 / np.where(paired, own, own + of_seed)
        precision = np.diag(np.bincount(self._at, weights))
        pull = np.bincount(self._at, weights * residuals)
        if of_seed:
            table = np.zeros((len(precision), self._seeds.max() + 1))
            table[self._at[paired], self._seeds[paired]] = weights[paired]
            shrunk = table / (table.sum(axis=0) + 1 / of_seed)
            precision -= shrunk @ table.T
            pull -= shrunk @ np.bincount(self._seeds[paired], (weights * residuals)[paired])
            self.covariance = np.linalg.inv(precision)
        else:
            self.covariance = np.diag(1 / precision.diagonal())
        self.means = self.means + self.covariance @ pull
