"""The surrogates of a problem's constraints, and of its crashes."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.model_based.evidence import Evidence
from simcouple_plugins.model_based.scores import Judged, Sum

_MOST_CRASHES = 64
_CRASH_WEIGHT = 10.0
"""A crash teaches nothing about the loss, so its risk weighs more than a constraint's."""


class Feasibility:
    """`chances` add up to the logarithm of the chance of a good run. `crashes` are the latest."""

    def __init__(self, surrogate: sc.Surrogate, space: sc.Space, rng: np.random.Generator) -> None:
        self._new = partial(surrogate.attach, space, rng)
        self._models: dict[int, sc.Surrogate] = {}
        self.chances: list[sc.Score] = []

    def fit(self, evidence: Evidence) -> None:
        good = evidence[evidence.ok]
        self.crashes, self.chances = evidence.x[~evidence.ok][-_MOST_CRASHES:], []
        # A bound that has never been broken needs no model.
        self._broken = np.flatnonzero((good.excess > 0).any(axis=0)).tolist()
        for column in self._broken:
            excess = good.excess[:, column]
            tamed = np.arcsinh(excess / (3 * np.median(np.abs(excess)) or 1.0))
            self.chances.append(Judged(self._fitted(column, good.x, tamed), _log_chance))
        if len(self.crashes):
            model = self._fitted(-1, evidence.x, np.where(evidence.ok, -1.0, 1.0))
            self.chances.append(Judged(model, _log_survival))

    def is_likely(self, x: Array) -> NDArray[np.bool_]:
        return np.asarray(Sum(self.chances)(x) + np.zeros(len(x)) > np.log(0.5))

    def safe(self, x: Array) -> Array:
        """Those positions at which a run is unlikely to crash."""
        return x[self._models[-1].predict(x)[0] < 0] if len(self.crashes) else x

    def smoothed(self, evidence: Evidence) -> Evidence:
        """With the models' means, which have the right sign, in place of noisy constraints."""
        excess = evidence.excess.copy()
        for column in self._broken:
            excess[:, column] = self._models[column].predict(evidence.x)[0]
        return replace(evidence, excess=excess)

    def _fitted(self, key: int, x: Array, y: Array) -> sc.Surrogate:
        if key not in self._models:
            self._models[key] = self._new()
        self._models[key].fit(x, y)
        return self._models[key]


def _log_chance(mean: Array, deviation: Array) -> Array:
    return np.asarray(log_ndtr(-mean / deviation))


def _log_survival(mean: Array, deviation: Array) -> Array:
    """Labels are not Gaussian, so the model is never quite sure of them."""
    return _CRASH_WEIGHT * _log_chance(mean, np.hypot(deviation, 0.2))
