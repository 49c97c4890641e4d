"""The search of `auto` for two to four objectives, by expected hypervolume improvement (EHVI)."""

import moocore
import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params
from simcouple_plugins.acquisition.maximizers import GradientSearch, attach_searcher
from simcouple_plugins.acquisition.terms import DistancePenalty, ScoreSum
from simcouple_plugins.bayesian.base import BayesianOptimizer
from simcouple_plugins.bayesian.initial_design import initial_size, uniform_designs
from simcouple_plugins.bayesian.probability_of_feasibility import ConstraintSurrogates
from simcouple_plugins.bayesian.surrogate_set import MAX_RUNNING
from simcouple_plugins.bayesian.training_data import DataCollector, stable_priorities
from simcouple_plugins.pareto.hypervolume_improvement import ExpectedHypervolumeImprovement
from simcouple_plugins.surrogates.additive_kriging import AdditiveKriging
from simcouple_plugins.surrogates.kriging_posterior import Kriging

_MAX_POINTS = 250
"""The most points that a surrogate is fitted to, which trades accuracy for time."""
_LARGEST_FRONT = {2: 300, 3: 150, 4: 60}
"""By number of objectives, the size above which a front is sampled to keep the boxes few."""
_STARTS = 120
"""The number of starting points of each kind. More find better maxima, and take longer."""
_MARGIN = 0.1
"""How far the reference point lies beyond the front, as a share of the front's extent."""
_TURNS = ((1.0, 0.5), (0.3, 0.9), (0.1, 0.0))
"""Pairs of settings that proposals use in turn.

The first is a factor on the predicted deviations: a front needs many good designs, and so less
exploration. The second is a quantile of the initial design's losses that the reference point must
lie beyond, without which the ends of the front would extend only slowly.
"""
_FEASIBILITY_WEIGHT = 4
"""The improvement is largest just beyond a constraint, so feasibility gets more weight."""


def describe(problem: sc.Problem) -> str:
    """Return the words with which `auto` announces this search."""
    limits = " and constraint" * bool(problem.limits)
    surrogates = f"Kriging of each objective{limits}, and the expected hypervolume improvement"
    return f"{initial_size(problem)} initial designs, then {surrogates}"


class EhviSearch(BayesianOptimizer):
    """Multi-objective Bayesian optimization with an additive Kriging surrogate per objective."""

    def start(self) -> None:
        self.begin(self.space, initial_size(self.problem), uniform_designs(self.space))
        others = range(1, len(self.problem.objectives))
        self._collectors = [self.collector]
        self._collectors += (DataCollector(self.problem, self.domain, index) for index in others)
        additive = AdditiveKriging()
        self._surrogates = [additive.attach(self.domain, self.rng) for _ in self._collectors]
        kriging = Kriging(nugget=self.problem.stochastic)
        self._feasibility = ConstraintSurrogates(kriging, self.domain, self.rng)
        self._searcher = attach_searcher(GradientSearch(moves=3), self.domain, self.cube, self.rng)
        self._seen = 0

    def tell(self, trial: sc.Trial) -> None:
        super().tell(trial)
        for collector in self._collectors[1:]:
            collector.add(trial)

    def propose(self) -> Params | None:
        if self.is_outdated(self._seen):
            self._update()
        score, dimension = self.within_rules(self._score()), self.cube.dimension
        mothers, fathers = self._leaders[self.rng.integers(len(self._leaders), size=(2, _STARTS))]
        share = np.where(self.cube.is_choice, self.rng.random(mothers.shape) < 0.5, 1.0)
        share *= np.where(self.cube.is_choice, 1, self.rng.random((_STARTS, 1)))
        starts = [
            self.cube.random(_STARTS, self.rng),
            self.cube.mutants(mothers, 0.08, self.rng),
            mothers + share * (fathers - mothers),
        ]
        box = np.zeros(dimension), np.ones(dimension)
        return self.first_new(self._searcher.search(score, np.vstack(starts), *box))

    def _update(self) -> None:
        """Fit the surrogates, and find the current front and the reference point."""
        self._seen = self.collector.count
        each = [collector.data().aggregated() for collector in self._collectors]
        data, losses = each[0], np.column_stack([own.y for own in each])
        self._feasibility.fit(data.at_most(_MAX_POINTS))
        ok, is_noisy = data.ok, self.problem.stochastic
        good, losses = data[ok], losses[ok]
        feasible = (self._feasibility.smoothed(good) if is_noisy else good).feasible
        ranks = moocore.pareto_rank(losses) + len(losses) * ~feasible
        # Fit to the best ranks, and to a sample of the rest that changes little over time.
        priorities = stable_priorities(np.arange(len(ranks)))
        chosen = np.lexsort((priorities, ranks))[: _MAX_POINTS * 3 // 4]
        priorities[chosen] = -1
        rows = np.sort(np.argsort(priorities)[:_MAX_POINTS])
        low, span = losses.min(axis=0), np.ptp(losses, axis=0)
        span[span == 0] = 1
        values = (losses - low) / span
        for axis, (surrogate, own) in enumerate(zip(self._surrogates, each, strict=True)):
            noise = own.noise[ok][rows] / span[axis] ** 2
            surrogate.fit(good.x[rows], values[rows, axis], noise if noise.any() else None)
        if is_noisy:
            values = self._predicted(good.x)
        self._front, self._leaders = values[:0], good.x[good.ranked()[:5]]
        if feasible.any():
            on_front = np.flatnonzero(feasible)[moocore.is_nondominated(values[feasible])]
            self._front, self._leaders = values[on_front], good.x[on_front]
            room = np.maximum(np.ptp(self._front, axis=0), 0.05)
            self._reference = self._front.max(axis=0) + _MARGIN * room
            self._first = values[: self.design_size]

    def _score(self) -> sc.Score:
        """Return the score to maximize. Running designs join the front at their predictions."""
        running, terms = self.running()[-MAX_RUNNING:], self._feasibility.terms
        if not len(self._front):
            apart = [DistancePenalty(self.cube, running)] if len(running) else []
            return ScoreSum([*terms, *apart])
        surrogates, front = self._surrogates, self._front
        if len(unknown := np.vstack([self._feasibility.crashes, running])):
            surrogates = [surrogate.believing(unknown) for surrogate in surrogates]
        if len(running):
            expected = self._predicted(running[self._feasibility.is_likely(running)])
            front = moocore.filter_dominated(np.vstack([front, expected]))
        if len(front) > (most := _LARGEST_FRONT[len(surrogates)]):
            front = front[self.rng.choice(len(front), most, replace=False)]
        exploration, reach = _TURNS[self.history.count % len(_TURNS)]
        reference = np.maximum(self._reference, np.quantile(self._first, reach, axis=0))
        gain = ExpectedHypervolumeImprovement(surrogates, front, reference, exploration)
        return ScoreSum([gain, *terms * _FEASIBILITY_WEIGHT])

    def _predicted(self, x: Array) -> Array:
        """Return the predicted scaled losses, of shape (points, objectives)."""
        columns = [own.predict(x)[0] if len(x) else np.empty(0) for own in self._surrogates]
        return np.column_stack(columns)
