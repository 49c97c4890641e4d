"""The surrogates of one problem: for its loss, for each constraint, and for failures."""

from dataclasses import InitVar, dataclass, replace
from functools import partial

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.acquisition.terms import DistancePenalty, ScoreSum, SurrogateScore
from simcouple_plugins.bayesian.probability_of_feasibility import ConstraintSurrogates
from simcouple_plugins.bayesian.training_data import TrainingData
from simcouple_plugins.bayesian.warps import standardized, warps
from simcouple_plugins.surrogates.kriging_posterior import Kriging
from simcouple_plugins.unit_cube import UnitCube

MAX_RUNNING = 64
"""The most running points that a score takes into account. Each makes it slower."""


@dataclass(eq=False)
class SurrogateSet:
    """The surrogate of the loss and those of the constraints, which together give a score.

    `best` is the lowest feasible loss on the surrogate's warped scale, or None while no design is
    feasible. With noise it is a predicted mean and not an observation.
    """

    surrogate: InitVar[sc.Surrogate]
    space: InitVar[sc.Space]
    rng: np.random.Generator
    is_noisy: bool
    warp: bool = True

    def __post_init__(self, surrogate: sc.Surrogate, space: sc.Space) -> None:
        self._cube = UnitCube(space)
        self.loss = surrogate.attach(space, self.rng)
        self.best: float | None = None
        self._warp_index = 0
        self.feasibility = ConstraintSurrogates(surrogate, space, self.rng)

    def fit(self, data: TrainingData) -> None:
        """Fit all surrogates. At least one trial must have succeeded."""
        good = data[data.ok]
        values = self._fit_loss(good)
        self.feasibility.fit(data)
        self._noise, self._visited, feasible = 0.0, None, good.feasible
        if self.is_noisy:
            means, deviations = self.loss.predict(good.x)
            residual = float(np.sqrt(np.mean(np.square(values - means))))
            values, feasible = means, self.feasibility.smoothed(good).feasible
            self._noise = self.loss.noise() or residual
            self._visited = means[feasible], deviations[feasible]
        self.best = float(values[feasible].min()) if feasible.any() else None

    def score(self, infill: sc.Infill, running: Array, slot: tuple[int, int] = (0, 1)) -> sc.Score:
        """Return the score to maximize: the criterion plus the log-probability of feasibility.

        Running and failed points are added to the surrogate at their predicted values, which is the
        Kriging believer of Ginsbourger et al. (2010). `slot` is (index, count) within a batch.
        """
        running, terms = running[-MAX_RUNNING:], self.feasibility.terms
        apart = [DistancePenalty(self._cube, running)] if len(running) else []
        if self.best is None:
            return ScoreSum([*terms, *apart])
        aim = sc.Aim(self.best, running, *slot, self._noise, self._visited)
        if joint := infill.joint_score(self.loss, aim, self.rng):
            return ScoreSum([joint, *terms])
        surrogate, unknown = self.loss, np.vstack([self.feasibility.crashes, running])
        if len(unknown) and (believer := surrogate.believing(unknown)):
            surrogate, apart = believer, []
        if len(running) and not apart:
            is_likely = self.feasibility.is_likely(running)
            expected = np.where(is_likely, self.loss.predict(running)[0], np.inf)
            aim = aim._replace(best=min(aim.best, float(expected.min())))
        acquisition = SurrogateScore(surrogate, partial(infill.worth, aim=aim))
        return ScoreSum([acquisition, *terms, *apart])

    def smoothed(self, data: TrainingData) -> TrainingData:
        """Return `data` with the noisy outputs replaced by predicted means, on the warped scale."""
        y = np.where(data.ok, self.loss.predict(data.x)[0], np.nan)
        return replace(self.feasibility.smoothed(data), y=y)

    def _fit_loss(self, good: TrainingData) -> Array:
        """Fit the loss under the warp with the highest likelihood. Return the warped losses."""
        options = warps(good.y) if self.warp else [standardized(good.y)]

        def fit() -> None:
            values, slopes = options[self._warp_index]
            self.loss.fit(good.x, values, good.noise * slopes**2 if good.noise.any() else None)

        fit()
        if isinstance(self.loss, Kriging) and len(options) > 1:
            costs = [self.loss.misfit(values) - np.log(slopes).sum() for values, slopes in options]
            if (likeliest := int(np.argmin(costs))) != self._warp_index:
                self._warp_index = likeliest
                fit()
        return options[self._warp_index].values
