"""Acquisition functions for noisy simulators, whose best observed loss is biased by luck."""

import numpy as np
from pydantic import Field
from scipy.special import ndtri

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.acquisition.acquisition_functions import log_expected_improvement


class AugmentedImprovement(sc.Infill):
    """The augmented expected improvement, for noisy simulators (Huang et al., 2006).

    It improves on the design with the lowest mean plus standard deviation, and is discounted where
    the noise would hide what one more trial could teach.
    """

    __key_name__ = "simcouple_plugins.AugmentedImprovement"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        incumbent = aim.visited[0][np.argmin(np.add(*aim.visited))] if aim.visited else aim.best
        total = np.hypot(deviation, aim.noise)
        # This is 1 - noise / total, in a form that avoids cancellation.
        useful = deviation**2 / (total * (total + aim.noise))
        return np.asarray(log_expected_improvement(incumbent - mean, deviation) + np.log(useful))


class QuantileImprovement(sc.Infill):
    """The expected quantile improvement, for noisy simulators (Picheny et al., 2013).

    It is the expected decrease of the surrogate's lowest quantile after one more trial.
    """

    __key_name__ = "simcouple_plugins.QuantileImprovement"

    class Options(sc.Infill.Options):
        """The options of `eqi`."""

        quantile: float = Field(0.7, ge=0.5, lt=1)
        """The quantile to improve. A higher one prefers designs that are known to be good."""

    options: Options

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        z = ndtri(self.options.quantile)
        incumbent = np.min(aim.visited[0] + z * aim.visited[1]) if aim.visited else aim.best
        total = np.hypot(deviation, aim.noise)
        later = mean + z * aim.noise * deviation / total
        return log_expected_improvement(incumbent - later, deviation**2 / total)
