"""Criteria that judge a point by its own mean and deviation."""

import math

import numpy as np
from pydantic import Field
from scipy.special import erfcx, log_ndtr, ndtr

import simcouple as sc
from simcouple.toolkit import Array


class BestPredicted(sc.Infill):
    """The lowest mean: pure exploitation."""

    __key_name__ = "simcouple_plugins.BestPredicted"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        return -mean


class ExpectedImprovement(sc.Infill):
    """The expected improvement, as a logarithm, so that it has a slope even where it is tiny."""

    __key_name__ = "simcouple_plugins.ExpectedImprovement"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        return log_expected_improvement(aim.best - mean, deviation)


class LowerConfidenceBound(sc.Infill):
    """The lowest mean less some deviations."""

    __key_name__ = "simcouple_plugins.LowerConfidenceBound"

    class Options(sc.Infill.Options):
        deviations: float = Field(2.0, ge=0)
        """More explore more."""

    options: Options

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        return self.options.deviations * deviation - mean


class Uncertainty(sc.Infill):
    """The largest deviation: pure exploration."""

    __key_name__ = "simcouple_plugins.Uncertainty"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        return np.log(deviation)


class InvestmentPortfolio(sc.Infill):
    """A round's proposals from low to high risk: each the likeliest to improve at its uncertainty.

    Slot i of n aims at a deviation of (i + 1/2) / n times that of the results.
    """

    __key_name__ = "simcouple_plugins.InvestmentPortfolio"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        target = (aim.slot + 0.5) / aim.slots
        off_target = np.log(deviation / target)
        return np.asarray(log_ndtr((aim.best - mean) / target) - off_target**2 / 2)


def log_expected_improvement(gain: Array, deviation: Array) -> Array:
    """The logarithm of E max(0, gain + deviation Z)."""
    z = np.maximum(gain / deviation, -1e7)
    near, far = np.maximum(z, -1), np.minimum(z, -1)
    plain = np.log(near * ndtr(near) + np.exp(-(near**2) / 2) / math.sqrt(2 * math.pi))
    # In the tail both terms underflow and then cancel; further out, even their ratio does.
    ratio = 1 + far * math.sqrt(math.pi / 2) * erfcx(-far / math.sqrt(2))
    tail = np.log(np.where(far < -1e4, far**-2, ratio) / math.sqrt(2 * math.pi)) - far**2 / 2
    return np.asarray(np.where(z > -1, plain, tail) + np.log(deviation))
