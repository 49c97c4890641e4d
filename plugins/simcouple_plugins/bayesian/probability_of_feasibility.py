"""The surrogates of a problem's constraints, and of its crashes."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.acquisition.terms import AcquisitionFunction, ScoreSum
from simcouple_plugins.bayesian.training_data import TrainingData

_MAX_CRASHES = 64
_CRASH_WEIGHT = 10.0
"""A crash teaches nothing about the loss, so its risk weighs more than a constraint's."""


class ConstraintSurrogates:
    """`chances` add up to the logarithm of the chance of a good run. `crashes` are the latest."""

    def __init__(self, surrogate: sc.Surrogate, space: sc.Space, rng: np.random.Generator) -> None:
        self._new = partial(surrogate.attach, space, rng)
        self._surrogates: dict[int, sc.Surrogate] = {}
        self.terms: list[sc.Score] = []

    def fit(self, data: TrainingData) -> None:
        good = data[data.ok]
        self.crashes, self.terms = data.x[~data.ok][-_MAX_CRASHES:], []
        # A bound that has never been broken needs no model.
        self._broken = np.flatnonzero((good.excess > 0).any(axis=0)).tolist()
        for column in self._broken:
            excess = good.excess[:, column]
            compressed = np.arcsinh(excess / (3 * np.median(np.abs(excess)) or 1.0))
            surrogate = self._fitted(column, good.x, compressed)
            self.terms.append(AcquisitionFunction(surrogate, _log_feasibility))
        if len(self.crashes):
            surrogate = self._fitted(-1, data.x, np.where(data.ok, -1.0, 1.0))
            self.terms.append(AcquisitionFunction(surrogate, _log_success))

    def is_likely(self, x: Array) -> NDArray[np.bool_]:
        return np.asarray(ScoreSum(self.terms)(x) + np.zeros(len(x)) > np.log(0.5))

    def safe(self, x: Array) -> Array:
        """Those positions at which a run is unlikely to crash."""
        return x[self._surrogates[-1].predict(x)[0] < 0] if len(self.crashes) else x

    def smoothed(self, data: TrainingData) -> TrainingData:
        """With the models' means, which have the right sign, in place of noisy constraints."""
        excess = data.excess.copy()
        for column in self._broken:
            excess[:, column] = self._surrogates[column].predict(data.x)[0]
        return replace(data, excess=excess)

    def _fitted(self, key: int, x: Array, y: Array) -> sc.Surrogate:
        if key not in self._surrogates:
            self._surrogates[key] = self._new()
        self._surrogates[key].fit(x, y)
        return self._surrogates[key]


def _log_feasibility(mean: Array, deviation: Array) -> Array:
    return np.asarray(log_ndtr(-mean / deviation))


def _log_success(mean: Array, deviation: Array) -> Array:
    """Labels are not Gaussian, so the model is never quite sure of them."""
    return _CRASH_WEIGHT * _log_feasibility(mean, np.hypot(deviation, 0.2))
