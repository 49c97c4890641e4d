"""Acquisition functions of the surrogate's mean and standard deviation at a single point."""

import math

import numpy as np
from pydantic import Field
from scipy.special import erfcx, log_ndtr, ndtr

import simcouple as sc
from simcouple.toolkit import Array


class BestPredicted(sc.Infill):
    """The lowest predicted mean, which is pure exploitation."""

    __key_name__ = "simcouple_plugins.BestPredicted"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        return -mean


class ExpectedImprovement(sc.Infill):
    """The expected improvement on the best loss so far (Jones, Schonlau and Welch, 1998).

    Its logarithm is used, which has a useful gradient even where the improvement is tiny.
    """

    __key_name__ = "simcouple_plugins.ExpectedImprovement"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        return log_expected_improvement(aim.best - mean, deviation)


class LowerConfidenceBound(sc.Infill):
    """The lower confidence bound: the predicted mean minus some standard deviations."""

    __key_name__ = "simcouple_plugins.LowerConfidenceBound"

    class Options(sc.Infill.Options):
        """The options of `lcb`."""

        deviations: float = Field(2.0, ge=0)
        """The number of standard deviations. A larger number explores more."""

    options: Options

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        return self.options.deviations * deviation - mean


class Uncertainty(sc.Infill):
    """The largest predicted standard deviation, which is pure exploration."""

    __key_name__ = "simcouple_plugins.Uncertainty"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        return np.log(deviation)


class InvestmentPortfolio(sc.Infill):
    """Investment portfolio improvement (Ursem, 2014): a batch that ranges from low to high risk.

    Proposal i of n seeks the highest probability of improvement among points whose standard
    deviation is about (i + 1/2) / n times that of the observed losses.
    """

    __key_name__ = "simcouple_plugins.InvestmentPortfolio"

    def worth(self, mean: Array, deviation: Array, aim: sc.Aim) -> Array:
        target = (aim.slot + 0.5) / aim.slots
        off_target = np.log(deviation / target)
        return np.asarray(log_ndtr((aim.best - mean) / target) - off_target**2 / 2)


def log_expected_improvement(gain: Array, deviation: Array) -> Array:
    """Return the logarithm of E[max(0, gain + deviation Z)] for a standard normal Z.

    It stays accurate far into the tail, like the LogEI of Ament et al. (2023).
    """
    z = np.maximum(gain / deviation, -1e7)
    near, far = np.maximum(z, -1), np.minimum(z, -1)
    plain = np.log(near * ndtr(near) + np.exp(-(near**2) / 2) / math.sqrt(2 * math.pi))
    # In the tail both terms underflow and then cancel; further out, even their ratio does.
    ratio = 1 + far * math.sqrt(math.pi / 2) * erfcx(-far / math.sqrt(2))
    tail = np.log(np.where(far < -1e4, far**-2, ratio) / math.sqrt(2 * math.pi)) - far**2 / 2
    return np.asarray(np.where(z > -1, plain, tail) + np.log(deviation))
