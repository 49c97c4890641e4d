"""Bayesian ranking and selection: from the designs' replications to a verdict on the best."""

from dataclasses import replace

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.noise.options import DEFAULT_CONFIDENCE
from simcouple_plugins.noise.probability_of_correct_selection import Selection
from simcouple_plugins.noise.replication_table import Design, ReplicationTable
from simcouple_plugins.noise.sample_means import SampleMeans, losses_of, resolution_of
from simcouple_plugins.noise.subset_selection import at_most, screen_designs
from simcouple_plugins.noise.true_mean_sampler import draw_means
from simcouple_plugins.surrogates.kriging_posterior import Kriging
from simcouple_plugins.threads import one_thread

_FINAL_DRAWS = 10_000
"""The number of posterior samples for a verdict. They give a probability to about 0.005."""
_MAX_DESIGNS = 250
"""The most designs in the posterior, whose time grows with the cube of their number."""


def final_verdict(
    table: ReplicationTable, winner: Design | None, indifference: float, confidence: float | None
) -> sc.Verdict:
    """Return the verdict on `winner`, or on the leader if that is None.

    The same trials always give the same verdict. `confidence` is the study's goal, if it has one.
    """
    selector = Selector(table.problem)
    designs = table.usable() + ([winner] if winner and not winner.is_usable else [])
    selection = selector.selection(designs, _FINAL_DRAWS, keep=winner)
    level = confidence or DEFAULT_CONFIDENCE
    verdict = selection.verdict(winner or selection.leader, indifference, level)
    return replace(verdict, is_goal=confidence is not None)


class Selector:
    """Samples the posterior of the designs' means, and builds a `Selection` from it.

    It keeps one Kriging surrogate for each output. These supply the length scales, and are quick to
    fit again.
    """

    def __init__(self, problem: sc.Problem) -> None:
        self.problem = problem
        self._rng = np.random.default_rng(0)
        self._surrogates: dict[str, Kriging] = {}

    def selection(self, designs: list[Design], draws: int, keep: Design | None = None) -> Selection:
        """Screen the designs and compare those that remain. `keep` is never screened out."""
        name = designs[0].objective
        with one_thread():
            screened = screen_designs(designs)
            contenders = at_most(screened, _MAX_DESIGNS)
            contenders += [keep] if keep and keep not in contenders else []
            sample, means = self.draw(contenders, name, draws, designs)
            feasible = np.ones(means.shape, dtype=bool)
            for limit in self.problem.limits:
                values = means
                if limit.name != name:
                    values = self.draw(contenders, limit.name, draws, designs)[1]
                low, high = limit.bounds
                feasible &= (low <= values) & (values <= high)
        among = len(designs) - len(set(screened) - set(contenders))
        return Selection(contenders, sample, losses_of(self.problem, means), feasible, among)

    def draw(
        self, contenders: list[Design], name: str, draws: int, all_designs: list[Design]
    ) -> tuple[SampleMeans, Array]:
        """Return one output's sample means, and posterior samples of its true means."""
        space, resolution = self.problem.space, resolution_of(all_designs, name)
        sample = SampleMeans(contenders, name, resolution=resolution)
        if (sample.freedom and not sample.covariance.any()) or not space.dimension:
            return sample, draw_means(sample, np.zeros((len(contenders), 1)), draws, self._rng)
        if name not in self._surrogates:
            self._surrogates[name] = Kriging().attach(space, self._rng)
        kriging = self._surrogates[name]
        x = np.array([space.to_unit(design.params) for design in contenders])
        noise = sample.covariance.diagonal() if sample.is_noise_known else None
        kriging.fit(x, sample.means, noise)
        if not sample.freedom:
            sample = SampleMeans(contenders, name, guess=kriging.noise() ** 2)
        return sample, draw_means(sample, kriging.scaled(x), draws, self._rng)
