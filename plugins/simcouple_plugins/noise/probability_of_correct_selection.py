"""The selected design, its probability of correct selection (PCS), and what to replicate next."""

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.noise import ocba
from simcouple_plugins.noise.replication_table import Design
from simcouple_plugins.noise.sample_means import SampleMeans

_MAX_RIVALS = 8
"""Replications are shared among at most this many designs, so that each gets enough."""
_LIKELY_FEASIBLE = 0.9
"""The leader's probability of feasibility must reach this share of the highest one."""


class Selection:
    """The comparison of some designs, from samples of their true means.

    `losses` and `feasible` have a row for each posterior sample and a column for each design.
    `among` is the number of designs that the claim covers. `leader` has the lowest expected loss of
    the designs that are likely to be feasible.
    """

    def __init__(
        self, designs: list[Design], sample: SampleMeans, losses: Array, feasible: Array, among: int
    ) -> None:
        self._designs, self._sample, self._among = designs, sample, among
        self._losses, self._feasible = losses, feasible.astype(bool)
        self._expected, self._chances = losses.mean(axis=0), feasible.mean(axis=0)
        eligible = self._chances >= _LIKELY_FEASIBLE * self._chances.max()
        self._leader = int(np.argmin(np.where(eligible, self._expected, np.inf)))
        if not self._chances.any():
            self._leader = min(range(len(designs)), key=lambda index: designs[index].sort_key)
        self.leader = designs[self._leader]

    def feasibility_of(self, design: Design) -> float:
        """Return the probability that the design meets the constraints."""
        return float(self._chances[self._designs.index(design)]) if design in self._designs else 0.0

    def verdict(self, winner: Design, indifference: float, confidence: float) -> sc.Verdict:
        """Return the probability of correct selection for `winner`, and how far it may be behind.

        Nothing is claimed if the noise is not known well enough, or if there is no other design.
        """
        if not self._sample.is_noise_known or self._among < 2:
            return sc.Verdict(winner.params, None, self._among, indifference, confidence)
        at = self._designs.index(winner)
        best = np.where(self._feasible, self._losses, np.inf).min(axis=1)
        behind = np.where(self._feasible[:, at], self._losses[:, at] - best, np.inf)
        margin = float(np.quantile(behind, confidence, method="higher"))
        pcs = float(np.mean(behind <= indifference))
        stated = margin if np.isfinite(margin) else None
        claims = (pcs, self._among, indifference, confidence, stated, self.feasibility_of(winner))
        return sc.Verdict(winner.params, *claims)

    def allocate(self, budget: int, indifference: float) -> list[Design]:
        """Share `budget` replications by OCBA among the leader and its strongest rivals."""
        lead = self._losses[:, [self._leader]] - self._losses
        regret = ((lead - indifference).clip(0) * self._feasible).mean(axis=0)
        regret[self._leader] = np.inf
        contenders = np.lexsort((self._expected, -regret))[:_MAX_RIVALS]
        contenders = contenders[: max(2, np.count_nonzero(regret[contenders]))]
        gaps = np.abs(self._expected[contenders] - self._expected[self._leader]) + indifference
        variances = self._sample.variances[contenders]
        # A rival that looks better may be infeasible, which only its own trials can show.
        is_doubtful = (self._chances[contenders] > 0.02) & (self._chances[contenders] < 0.98)
        wanted = ocba.shares(gaps, variances, 0) + is_doubtful / max(1, is_doubtful.sum())
        counts = np.array([self._designs[index].count for index in contenders])
        chosen = ocba.allocate(wanted / wanted.sum(), counts, budget)
        return [self._designs[index] for index in contenders[chosen]]
