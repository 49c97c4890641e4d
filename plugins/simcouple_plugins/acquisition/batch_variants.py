"""The multipoint expected improvement (q-EI), for proposing a batch of designs."""

import numpy as np
from scipy.linalg import solve_triangular

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.acquisition.acquisition_functions import (
    ExpectedImprovement,
    log_expected_improvement,
)
from simcouple_plugins.surrogates.linear_algebra import cholesky

_SCENARIOS = 32
"""The number of Monte Carlo samples. More are more accurate, and slower to search."""


class MultipointImprovement(ExpectedImprovement):
    """The multipoint expected improvement, q-EI (Ginsbourger, Le Riche and Carraro, 2010).

    The batch is built greedily: each point is rated by what it adds to the expected improvement of
    the running ones. With a surrogate that has no covariance, this is the same as `ei`.
    """

    __key_name__ = "simcouple_plugins.MultipointImprovement"

    def joint_score(
        self, surrogate: sc.Surrogate, aim: sc.Aim, rng: np.random.Generator
    ) -> sc.Score | None:
        among = surrogate.covariance(aim.running, aim.running) if len(aim.running) else None
        return None if among is None else AddedImprovement(surrogate, aim, among, rng)


class AddedImprovement(sc.Score):
    """The logarithm of what one more point adds to the running points' expected improvement.

    It averages over samples of the running points' losses, whose covariance is `among`. Given one
    sample, the expected improvement has a closed form.
    """

    def __init__(
        self,
        surrogate: sc.Surrogate,
        aim: sc.Aim,
        among: Array,
        rng: np.random.Generator,
        scenarios: int = _SCENARIOS,
    ) -> None:
        self._surrogate = surrogate
        self._running = aim.running
        self._factor = cholesky(among, 1e6 * max(among.diagonal().max(), 1e-12))
        draws = rng.standard_normal((len(among), scenarios // 2))
        self._draws = np.hstack([draws, -draws])
        outcomes = surrogate.predict(aim.running)[0][:, None] + self._factor @ self._draws
        self._bests = np.minimum(outcomes.min(axis=0), aim.best)

    def __call__(self, x: Array) -> Array:
        mean, deviation = self._surrogate.predict(x)
        cross = self._surrogate.covariance(self._running, x)
        assert cross is not None
        shared = solve_triangular(self._factor, cross, lower=True, check_finite=False)
        left = np.sqrt(np.maximum(deviation**2 - (shared**2).sum(axis=0), 1e-12 * deviation**2))
        gains = self._bests - mean[:, None] - shared.T @ self._draws
        logs = log_expected_improvement(gains, left[:, None])
        top = logs.max(axis=1)
        return np.asarray(top + np.log(np.exp(logs - top[:, None]).mean(axis=1)))
