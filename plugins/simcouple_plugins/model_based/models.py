"""The surrogates of one problem: for its loss, for each constraint, and for crashes."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.cube import Cube
from simcouple_plugins.model_based.evidence import Evidence
from simcouple_plugins.model_based.scores import Apart, Judged, Sum
from simcouple_plugins.model_based.warping import standardized, warps
from simcouple_plugins.surrogates.kriging import Kriging

_MOST_RUNNING = 64
_CRASH_WEIGHT = 10.0
"""A crash teaches nothing about the loss, so its risk weighs more than a constraint's."""


class Models:
    """`best` is the lowest feasible loss as the model sees it, or None while there is none."""

    def __init__(
        self,
        surrogate: sc.Surrogate,
        space: sc.Space,
        rng: np.random.Generator,
        *,
        warp: bool,
        is_noisy: bool,
    ) -> None:
        self._new = partial(surrogate.attach, space, rng)
        self._cube = Cube(space)
        self._rng = rng
        self._warps = warp
        self._is_noisy = is_noisy
        self.loss = self._new()
        self.best: float | None = None
        self._warp = 0
        self._others: dict[int, sc.Surrogate] = {}
        self._chances: list[sc.Score] = []

    def fit(self, evidence: Evidence) -> None:
        """There must be a run that did not crash."""
        good = evidence[evidence.ok]
        values = self._fit_loss(good)
        self._crashes = evidence.x[~evidence.ok][-_MOST_RUNNING:]
        self._chances = []
        # A bound that has never been broken needs no model.
        self._broken = np.flatnonzero((good.excess > 0).any(axis=0)).tolist()
        for column in self._broken:
            excess = good.excess[:, column]
            tamed = np.arcsinh(excess / (3 * np.median(np.abs(excess)) or 1.0))
            self._chances.append(Judged(self._fitted(column, good.x, tamed), _log_chance))
        self._noise, self._visited, feasible = 0.0, None, good.feasible
        if self._is_noisy:
            means, deviations = self.loss.predict(good.x)
            residual = float(np.sqrt(np.mean(np.square(values - means))))
            values, feasible = means, self._smoothed_limits(good).feasible
            self._noise = self.loss.noise() or residual
            self._visited = means[feasible], deviations[feasible]
        self.best = float(values[feasible].min()) if feasible.any() else None
        if len(self._crashes):
            model = self._fitted(-1, evidence.x, np.where(evidence.ok, -1.0, 1.0))
            self._chances.append(Judged(model, _log_survival))

    def score(self, infill: sc.Infill, running: Array, slot: tuple[int, int] = (0, 1)) -> sc.Score:
        running = running[-_MOST_RUNNING:]
        apart = [Apart(self._cube, running)] if len(running) else []
        if self.best is None:
            return Sum([*self._chances, *apart])
        aim = sc.Aim(self.best, running, *slot, self._noise, self._visited)
        if joint := infill.joint_score(self.loss, aim, self._rng):
            return Sum([joint, *self._chances])
        model, unknown = self.loss, np.vstack([self._crashes, running])
        if len(unknown) and (believer := model.believing(unknown)):
            model, apart = believer, []
        if len(running) and not apart:
            is_likely = Sum(self._chances)(running) > np.log(0.5) if self._chances else True
            expected = np.where(is_likely, self.loss.predict(running)[0], np.inf)
            aim = aim._replace(best=min(aim.best, float(expected.min())))
        return Sum([Judged(model, partial(infill.worth, aim=aim)), *self._chances, *apart])

    def smoothed(self, evidence: Evidence) -> Evidence:
        """With the model's means, which are warped, in place of the noisy outputs."""
        y = np.where(evidence.ok, self.loss.predict(evidence.x)[0], np.nan)
        return replace(self._smoothed_limits(evidence), y=y)

    def safe(self, x: Array) -> Array:
        """Those positions at which a run is unlikely to crash."""
        return x[self._others[-1].predict(x)[0] < 0] if len(self._crashes) else x

    def _smoothed_limits(self, evidence: Evidence) -> Evidence:
        excess = evidence.excess.copy()
        for column in self._broken:
            excess[:, column] = self._others[column].predict(evidence.x)[0]
        return replace(evidence, excess=excess)

    def _fit_loss(self, good: Evidence) -> Array:
        """Under the warp that makes the results likeliest. Returns the warped losses."""
        options = warps(good.y) if self._warps else [standardized(good.y)]

        def fit() -> None:
            values, slopes = options[self._warp]
            self.loss.fit(good.x, values, good.noise * slopes**2 if good.noise.any() else None)

        fit()
        if isinstance(self.loss, Kriging) and len(options) > 1:
            costs = [self.loss.misfit(values) - np.log(slopes).sum() for values, slopes in options]
            if (likeliest := int(np.argmin(costs))) != self._warp:
                self._warp = likeliest
                fit()
        return options[self._warp].values

    def _fitted(self, key: int, x: Array, y: Array) -> sc.Surrogate:
        if key not in self._others:
            self._others[key] = self._new()
        self._others[key].fit(x, y)
        return self._others[key]


def _log_chance(mean: Array, deviation: Array) -> Array:
    return np.asarray(log_ndtr(-mean / deviation))


def _log_survival(mean: Array, deviation: Array) -> Array:
    """Labels are not Gaussian, so the model is never quite sure of them."""
    return _CRASH_WEIGHT * _log_chance(mean, np.hypot(deviation, 0.2))
