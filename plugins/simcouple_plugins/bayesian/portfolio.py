"""The search of `auto` for one objective: four kinds of proposal that take turns.

No one kind is enough. A global surrogate finds the right valley but is too coarse at its bottom. A
trust region descends but never leaves its valley. A quadratic is exact only where the function is
quadratic. On a rugged function all three miss what a move along one axis finds.
"""

from collections.abc import Callable

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params
from simcouple_plugins.acquisition.acquisition_functions import (
    ExpectedImprovement,
    LowerConfidenceBound,
)
from simcouple_plugins.acquisition.maximizers import GradientSearch, attach_searcher
from simcouple_plugins.bayesian.base import BayesianOptimizer
from simcouple_plugins.bayesian.initial_design import MANY_CHOICES, initial_size, uniform_designs
from simcouple_plugins.bayesian.local_search import LocalKriging, RegionTracker
from simcouple_plugins.bayesian.surrogate_set import SurrogateSet
from simcouple_plugins.surrogates.kriging_posterior import Kriging
from simcouple_plugins.unit_cube import count_ranges

_ALL_POINTS, _GLOBAL_POINTS = 5000, 200
"""The most points that are kept, and that the global surrogate is fitted to in cubic time."""
_MAX_LOCAL_RANGES = 40
"""With more numeric parameters, a budget has too few points to shape a trust region."""
_CHOICES_AT_ONCE = 3
"""The most choices that one search changes. More would go where the surrogate is unreliable."""
_STARTS = 150
"""The number of starting points of each kind. More find better maxima, and take longer."""
_ROUNDS_OF_STEPS = 3
"""How often a search over steps moves on. More rounds reach further, and take longer."""
_FINAL_PHASE = 0.85
"""After this share of the budget, exploration gives way to refining the best design."""


def describe(problem: sc.Problem) -> str:
    """Return the words with which `auto` announces this search."""
    local = "a trust region" if problem.stochastic else "a trust region and quadratic steps"
    steps = local if _has_local_search(problem.space) else "a few changes at a time"
    limits = ", and a surrogate of each constraint" * bool(problem.limits)
    return f"{initial_size(problem)} initial designs, then Kriging, with {steps}{limits}"


def _has_local_search(space: sc.Space) -> bool:
    """Return whether a trust region is used. It needs several trials with the same choices."""
    ranges = count_ranges(space)
    return 0 < ranges <= _MAX_LOCAL_RANGES and space.dimension - ranges < MANY_CHOICES


class Portfolio(BayesianOptimizer):
    """Bayesian optimization that alternates global and local proposals in a fixed cycle."""

    def start(self) -> None:
        self.begin(self.space, initial_size(self.problem), uniform_designs(self.space))
        is_noisy = self.problem.stochastic
        self._surrogates = SurrogateSet(Kriging(), self.domain, self.rng, is_noisy)
        # A few changes to starts near the best designs act as a trust region for the choices.
        searcher = GradientSearch(moves=_CHOICES_AT_ONCE)
        self._searcher = attach_searcher(searcher, self.domain, self.cube, self.rng)
        self._tracker = RegionTracker(self.cube, is_noisy)
        self._local = LocalKriging(self.cube, self.rng, is_noisy)
        self._ei, self._lcb = ExpectedImprovement(), LowerConfidenceBound(deviations=0.1)
        self._seen = self._fitted = self._turn = 0
        self._has_catalogue = any(isinstance(p, sc.Ordered) for p in self.space.free.values())

    def propose(self) -> Params | None:
        if self.is_outdated(self._seen):
            self._update()
        kinds = self._kinds()
        self._turn += 1
        return self.first_new(kinds[self._turn % len(kinds)]()) or self.first_new(self._explore())

    def _kinds(self) -> list[Callable[[], Array]]:
        """Return the cycle of proposal methods for this stage of the study."""
        step, descend, probe = self._step, self._descend, self._probe
        explore, exploit = self._explore, self._exploit
        if len(self.cube.choices) >= MANY_CHOICES:
            return [explore]
        if self.history.count >= _FINAL_PHASE * self.problem.evaluations:
            return [step, descend, descend, descend, exploit]
        if self.collector.count < 2 * self.design_size:
            return [explore, step, probe, descend, explore]
        return [step, descend, explore, descend, probe, step, descend, explore, exploit, probe]

    def _update(self) -> None:
        """Take in the new trials, and place the trust region."""
        self._seen = self.collector.count
        self._data = data = self.collector.data().aggregated().at_most(_ALL_POINTS)
        if self.problem.stochastic:  # The best single trial is usually just the luckiest.
            data = self._global().smoothed(data)
        ranked = data.ranked()
        order = ranked[data.ok[ranked]]
        self._leaders = data.x[order[:5]]
        if _has_local_search(self.space):
            typical = np.median(self._data.y[data.ok][: 2 * self.design_size])
            self._tracker.update(self._data, order, float(typical))

    def _global(self) -> SurrogateSet:
        """Return the global surrogates, fitted to the current data."""
        if self._fitted != self._seen:
            self._surrogates.fit(self._data.at_most(_GLOBAL_POINTS))
            self._fitted = self._seen
        return self._surrogates

    def _safe(self, x: Array) -> Array:
        """Return those points at which a trial is unlikely to fail."""
        return x if self._data.ok.all() else self._global().feasibility.safe(x)

    def _step(self) -> Array:
        """Propose the minimum of the trust region's quadratic, once for each fit."""
        step, self._tracker.step = self._tracker.step, None
        if step is None:
            return self._descend()
        position = self._safe(self.cube.snap(step.position[None]))
        if self._rounds_with_care and len(position):
            return self._descend(position)
        return position if self.first_new(position) else self._descend()

    def _descend(self, *starts: Array) -> Array:
        """Propose the highest expected improvement within the trust region."""
        if (region := self._tracker.region) is None:
            return self._exploit() if self._turn % 2 else self._explore()
        found = self._local.candidates(region, self.running())
        if not self._rounds_with_care:
            return found
        x = np.vstack([found, *starts, self._leaders])
        return self._on_steps(self.within_rules(self._local.score(region, self.running())), x)

    @property
    def _rounds_with_care(self) -> bool:
        """Whether sizes from a catalogue are chosen under limits.

        The best design between the sizes then lies on a limit, and the nearest sizes either break
        that limit or gain nothing. Stepped ranges are simply rounded, as stored studies expect.
        """
        return self._has_catalogue and bool(self.problem.limits)

    def _on_steps(self, score: sc.Score, starts: Array) -> Array:
        """Maximize a score over designs near `starts`, by one or two steps at a time.

        Along a limit, it takes a step up in one parameter to pay for a step down in another.
        """
        x, values = starts, score(starts)
        for _ in range(_ROUNDS_OF_STEPS):
            best = x[np.argsort(-values, kind="stable")[:2]]
            near = np.vstack([self.cube.within_two_steps(point, self.rng) for point in best])
            x, values = np.vstack([x, near]), np.concatenate([values, score(near)])
            x, firsts = np.unique(x, axis=0, return_index=True)
            values = values[firsts]
        return x[np.argsort(-values, kind="stable")]

    def _explore(self) -> Array:
        """Propose the highest expected improvement in the whole space."""
        return self._search(self._ei)

    def _exploit(self) -> Array:
        """Propose the minimum of the global surrogate, which smooths over ripples and noise."""
        # Once the best region has converged, the surrogate's minimum would teach nothing new.
        if not self._tracker.is_at_best:
            return self._safe(self.unvisited())
        return self._search(self._lcb if self._data.feasible.all() else self._ei)

    def _probe(self) -> Array:
        """Propose the best design with one parameter changed by more than a local step."""
        if not len(active := np.flatnonzero(self.cube.active(self._leaders[:1]))):
            return self._explore()
        x, axis = np.tile(self._leaders[0], (30, 1)), active[self.rng.integers(len(active))]
        steps = self.rng.choice([-1, 1], len(x)) * self.rng.uniform(0.04, 0.3, len(x))
        x[:, axis] += steps * self.cube.widths[axis]
        if self.cube.is_choice[axis]:
            x[:, axis] = self.rng.random(len(x))
        x = self.cube.snap(x, self.rng)
        return x[np.argsort(-self._global().score(self._ei, self.running())(x))]

    def _search(self, infill: sc.Infill) -> Array:
        """Maximize a criterion on the global surrogates."""
        score = self.within_rules(self._global().score(infill, self.running()))
        dimension, leaders = self.cube.dimension, self._leaders
        parents = leaders[self.rng.integers(len(leaders), size=_STARTS) // 2]
        near = self.cube.mutants(parents, 0.08, self.rng)
        starts = np.vstack([self.cube.random(_STARTS, self.rng), near])
        found = self._searcher.search(score, starts, np.zeros(dimension), np.ones(dimension))
        return self._on_steps(score, found) if self._rounds_with_care else found
