"""The surrogates of one problem: for its loss, for each constraint, and for crashes."""

from dataclasses import replace
from functools import partial

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.cube import Cube
from simcouple_plugins.model_based.evidence import Evidence
from simcouple_plugins.model_based.feasibility import Feasibility
from simcouple_plugins.model_based.scores import Apart, Judged, Sum
from simcouple_plugins.model_based.warping import standardized, warps
from simcouple_plugins.surrogates.kriging import Kriging

MOST_RUNNING = 64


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
        self._cube = Cube(space)
        self._rng = rng
        self._warps = warp
        self._is_noisy = is_noisy
        self.loss = surrogate.attach(space, rng)
        self.best: float | None = None
        self._warp = 0
        self.feasibility = Feasibility(surrogate, space, rng)

    def fit(self, evidence: Evidence) -> None:
        """There must be a run that did not crash."""
        good = evidence[evidence.ok]
        values = self._fit_loss(good)
        self.feasibility.fit(evidence)
        self._noise, self._visited, feasible = 0.0, None, good.feasible
        if self._is_noisy:
            means, deviations = self.loss.predict(good.x)
            residual = float(np.sqrt(np.mean(np.square(values - means))))
            values, feasible = means, self.feasibility.smoothed(good).feasible
            self._noise = self.loss.noise() or residual
            self._visited = means[feasible], deviations[feasible]
        self.best = float(values[feasible].min()) if feasible.any() else None

    def score(self, infill: sc.Infill, running: Array, slot: tuple[int, int] = (0, 1)) -> sc.Score:
        running, chances = running[-MOST_RUNNING:], self.feasibility.chances
        apart = [Apart(self._cube, running)] if len(running) else []
        if self.best is None:
            return Sum([*chances, *apart])
        aim = sc.Aim(self.best, running, *slot, self._noise, self._visited)
        if joint := infill.joint_score(self.loss, aim, self._rng):
            return Sum([joint, *chances])
        model, unknown = self.loss, np.vstack([self.feasibility.crashes, running])
        if len(unknown) and (believer := model.believing(unknown)):
            model, apart = believer, []
        if len(running) and not apart:
            is_likely = self.feasibility.is_likely(running)
            expected = np.where(is_likely, self.loss.predict(running)[0], np.inf)
            aim = aim._replace(best=min(aim.best, float(expected.min())))
        return Sum([Judged(model, partial(infill.worth, aim=aim)), *chances, *apart])

    def smoothed(self, evidence: Evidence) -> Evidence:
        """With the model's means, which are warped, in place of the noisy outputs."""
        y = np.where(evidence.ok, self.loss.predict(evidence.x)[0], np.nan)
        return replace(self.feasibility.smoothed(evidence), y=y)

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
