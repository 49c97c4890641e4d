"""Estimates of one output's mean at several designs, and of its noise.

A trial's value is its design's mean, plus an effect of its seed that all designs share, plus
independent noise. Trials with common random numbers therefore count as paired, to the degree that
they prove to be correlated.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

import simcouple as sc
from simcouple.toolkit import Array, replication_weights, stated_variances
from simcouple_plugins.noise.replication_table import Design

_POOLED_WEIGHT = 4
"""Each design's variance is mixed with this many trials' worth of the pooled variance. More is
steadier, but slower to notice that one design is noisier than the others.
"""


def losses_of(problem: sc.Problem, means: Array) -> Array:
    """Return the losses for these means of the objective."""
    objectives = problem.objectives
    return np.asarray(objectives[0].loss(means) if objectives else means)  # type: ignore[arg-type]


def resolution_of(designs: Sequence[Design], name: str) -> float:
    """Return the smallest difference between two values of an output, such as 1 for a count."""
    values = np.unique([t.outputs[name] for design in designs for t in design.trials.values()])
    return float(np.diff(values.clip(-1e150, 1e150)).min()) if len(values) > 1 else 0.0


def relative_variances(groups: NDArray[np.intp], values: Array, errors: Array) -> Array:
    """Return a variance for each trial, whose inverse is its weight in the mean of its design.

    `groups` numbers each trial's design, and `errors` are the stated standard errors, or 0.
    Within a design the weights are the core's `replication_weights`. They are scaled to add up to
    the precision that the design's trials state, so that designs can be compared. A design that
    states no error gets the median variance of the others, or 1 if none states one.
    """
    variances = (errors > 0) * errors.clip(1e-150, 1e150) ** 2
    for group in np.flatnonzero((np.bincount(groups) > 1) & (np.bincount(groups, errors) > 0)):
        rows = groups == group
        weights = np.array(replication_weights(values[rows].tolist(), errors[rows].tolist()))
        precision = sum(1 / variance for variance in stated_variances(errors[rows].tolist()) or ())
        variances[rows] = weights.sum() / precision / weights
    stated = variances[variances > 0]
    return np.where(variances > 0, variances, np.median(stated) if len(stated) else 1.0)


class SampleMeans:
    """The estimated `means` of one output at some designs, with their `covariance`.

    `variances` holds the variance of one trial's independent noise at each design. `freedom` is the
    degrees of freedom of the noise's estimate; if there are none, `guess` is used as the variance.
    The output's `resolution` gives the variance a lower limit, because a few equal values do not
    prove that there is no noise.
    """

    def __init__(
        self, designs: Sequence[Design], name: str, guess: float = 0.0, resolution: float = 0.0
    ) -> None:
        rows = [(index, seed, t) for index, d in enumerate(designs) for seed, t in d.trials.items()]
        self._at = np.array([index for index, _, _ in rows])
        self._counts = np.bincount(self._at)
        y = np.array([trial.outputs[name] for _, _, trial in rows]).clip(-1e150, 1e150)
        uses = Counter(seed for _, seed, _ in rows if seed > 0)
        shared = {seed: column for column, seed in enumerate(s for s in uses if uses[s] > 1)}
        self._seeds = np.array([shared.get(seed, -1) for _, seed, _ in rows])
        errors = np.array([trial.errors.get(name, 0.0) for _, _, trial in rows])
        self.is_stated = bool(errors.any())
        relative = relative_variances(self._at, y, errors)
        self.means = np.bincount(self._at, y / relative) / np.bincount(self._at, 1 / relative)
        firsts = y[self._counts.cumsum() - self._counts]
        is_constant = np.bincount(self._at, y != firsts[self._at]) == 0
        self.means[is_constant] = firsts[is_constant]  # Rounding must not break a tie.
        residuals = y - self.means[self._at]
        noise = relative * self._scales(residuals**2 / relative, guess, resolution)[self._at]
        self.is_noise_known = self.freedom >= 3
        self.covariance = np.zeros((len(designs),) * 2)
        self.variances = np.zeros(len(designs))
        if noise.min() > 0:
            own = self._own_share(residuals)
            self.variances = own * self._counts / np.bincount(self._at, 1 / noise)
            self._adjust(residuals, own * noise, max(0.0, 1 - own) * noise.mean())

    def _scales(self, squares: Array, guess: float, resolution: float) -> Array:
        """Return each design's factor on the relative variances, and set `freedom`."""
        own, freedom = np.bincount(self._at, squares), self._counts - 1
        self.freedom = freedom.sum() + 5 * _POOLED_WEIGHT * self.is_stated
        if not self.freedom:
            return np.full(len(own), guess)
        prior = _POOLED_WEIGHT * self.is_stated
        pooled = (own.sum() + prior) / (freedom.sum() + prior)
        if not self.is_stated:
            pooled = max(pooled, resolution**2 / (self.freedom + 2))
        mixed = (own + _POOLED_WEIGHT * pooled) / (freedom + _POOLED_WEIGHT)
        # An estimated variance is inflated, to mimic the wider tails of Student's distribution.
        known = freedom + 2 * _POOLED_WEIGHT + self.freedom * self.is_stated
        known = np.minimum(known, self.freedom)
        return np.asarray(mixed * (known + 1) / np.maximum(known - 1, 0.5))

    def _own_share(self, residuals: Array) -> float:
        """Return the share of the variance that the seeds' effects do not explain.

        It comes from a two-way analysis of variance, and is inflated to be on the safe side.
        """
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
        """Correct the means by generalized least squares, integrating out the seeds' effects."""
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
