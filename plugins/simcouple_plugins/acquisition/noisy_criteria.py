"""Criteria for noisy runs, where the best result so far is no fair mark to improve on."""

import numpy as np
from pydantic import Field
from scipy.special import ndtri

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.acquisition.criteria import log_expected_improvement


class AugmentedExpectedImprovement(sc.Infill):
    """The expected improvement on the effective best, worth less where noise would drown a run."""

    __key_name__ = "simcouple_plugins.AugmentedImprovement"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        incumbent = aim.visited[0][np.argmin(np.add(*aim.visited))] if aim.visited else aim.best
        total = np.hypot(deviation, aim.noise)
        # This is 1 - noise / total, in a form that avoids cancellation.
        useful = deviation**2 / (total * (total + aim.noise))
        return np.asarray(log_expected_improvement(incumbent - mean, deviation) + np.log(useful))


class ExpectedQuantileImprovement(sc.Infill):
    """The expected fall of the best quantile of the model, after one more run."""

    __key_name__ = "simcouple_plugins.QuantileImprovement"

    class Options(sc.Infill.Options):
        quantile: float = Field(0.7, ge=0.5, lt=1)
        """A higher one prefers points that are surely good."""

    options: Options

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        z = ndtri(self.options.quantile)
        incumbent = np.min(aim.visited[0] + z * aim.visited[1]) if aim.visited else aim.best
        total = np.hypot(deviation, aim.noise)
        later = mean + z * aim.noise * deviation / total
        return log_expected_improvement(incumbent - later, deviation**2 / total)
