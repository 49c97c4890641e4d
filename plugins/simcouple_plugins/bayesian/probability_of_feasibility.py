"""Constraint handling by the probability of feasibility (Schonlau, Welch and Jones, 1998)."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.acquisition.terms import ScoreSum, SurrogateScore
from simcouple_plugins.bayesian.training_data import TrainingData

_MAX_CRASHES = 64
"""The number of recent failures that proposals keep away from. Each slows the prediction."""
_CRASH_WEIGHT = 10.0
"""A failed trial teaches nothing about the loss, so its risk weighs more than a constraint's."""


class ConstraintSurrogates:
    """A surrogate for each bound on an output, and one for whether a trial fails.

    After `fit`, the scores in `terms` add up to the logarithm of the probability that a trial
    succeeds and is feasible. `crashes` holds the points of the latest failures.
    """

    def __init__(self, surrogate: sc.Surrogate, space: sc.Space, rng: np.random.Generator) -> None:
        self._new = partial(surrogate.attach, space, rng)
        self._surrogates: dict[int, sc.Surrogate] = {}
        self.terms: list[sc.Score] = []

    def fit(self, data: TrainingData) -> None:
        good = data[data.ok]
        self.crashes, self.terms = data.x[~data.ok][-_MAX_CRASHES:], []
        # A bound that has never been broken needs no surrogate.
        self._broken = np.flatnonzero((good.excess > 0).any(axis=0)).tolist()
        for column in self._broken:
            excess = good.excess[:, column]
            compressed = np.arcsinh(excess / (3 * np.median(np.abs(excess)) or 1.0))
            surrogate = self._fitted(column, good.x, compressed)
            self.terms.append(SurrogateScore(surrogate, _log_feasibility))
        if len(self.crashes):
            surrogate = self._fitted(-1, data.x, np.where(data.ok, -1.0, 1.0))
            self.terms.append(SurrogateScore(surrogate, _log_success))

    def is_likely(self, x: Array) -> NDArray[np.bool_]:
        """Return whether each point is more likely than not to succeed and be feasible."""
        return np.asarray(ScoreSum(self.terms)(x) + np.zeros(len(x)) > np.log(0.5))

    def safe(self, x: Array) -> Array:
        """Return those points at which a trial is unlikely to fail."""
        return x[self._surrogates[-1].predict(x)[0] < 0] if len(self.crashes) else x

    def smoothed(self, data: TrainingData) -> TrainingData:
        """Return `data` with predicted constraint values, of which only the sign is meaningful."""
        excess = data.excess.copy()
        for column in self._broken:
            excess[:, column] = self._surrogates[column].predict(data.x)[0]
        return replace(data, excess=excess)

    def _fitted(self, key: int, x: Array, y: Array) -> sc.Surrogate:
        """Fit and return the surrogate of one column of `excess`, or of the failures for -1."""
        if key not in self._surrogates:
            self._surrogates[key] = self._new()
        self._surrogates[key].fit(x, y)
        return self._surrogates[key]


def _log_feasibility(mean: Array, deviation: Array) -> Array:
    return np.asarray(log_ndtr(-mean / deviation))


def _log_success(mean: Array, deviation: Array) -> Array:
    """Return the weighted log-probability of success.

    Success and failure are labels, not Gaussian values, so the deviation has a lower limit.
    """
    return _CRASH_WEIGHT * _log_feasibility(mean, np.hypot(deviation, 0.2))
