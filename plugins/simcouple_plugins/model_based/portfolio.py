"""The search behind `auto`: several kinds of proposal, which take turns.

No one of them is enough. A global model finds the basin but is too coarse at its bottom, a local
one descends but never leaves, a quadratic is exact only where the function is one, and on a
rugged function all three miss what a move along one axis finds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params
from simcouple_plugins.infill.criteria import ExpectedImprovement, LowerConfidenceBound
from simcouple_plugins.model_based.base import ModelBased
from simcouple_plugins.model_based.descent import Descent
from simcouple_plugins.model_based.local import LocalKriging
from simcouple_plugins.model_based.models import Models
from simcouple_plugins.searchers.searchers import GradientSearch
from simcouple_plugins.surrogates.kriging import Kriging

_ALL_POINTS, _GLOBAL_POINTS = 5000, 200
_MOST_LOCAL_RANGES = 40
_MANY_CHOICES, _CHOICES_AT_ONCE = 8, 3
_STARTS = 150
_ENDGAME = 0.85


def initial_size(problem: sc.Problem) -> int:
    """Whole rounds, and about a fifth of the budget at most."""
    ranges = _ranges(problem.space)
    size = min(
        6 + 2 * ranges + min(2 * (problem.space.dimension - ranges), 12), problem.evaluations // 5
    )
    return max(3, max(1, round(size / problem.batch)) * problem.batch)


def describe(problem: sc.Problem) -> str:
    local = "a trust region" if problem.stochastic else "a trust region and quadratic steps"
    models = f"Kriging, with {local if _descends(problem.space) else 'a few changes at a time'}"
    limits = ", and a model of each constraint" * bool(problem.limits)
    return f"{initial_size(problem)} spread points, then {models}{limits}"


def _descends(space: sc.Space) -> bool:
    """Among many choices, too few runs share all of them to show a basin."""
    ranges = _ranges(space)
    return 0 < ranges <= _MOST_LOCAL_RANGES and space.dimension - ranges < _MANY_CHOICES


def _ranges(space: sc.Space) -> int:
    return sum(not isinstance(parameter, sc.Choice) for parameter in space.free.values())


def uniform_points(space: sc.Space) -> list[Params]:
    """Where many parameters have the same choices, as slots do: each choice in all of them.

    Random points are all a jumble there, and alike, while the best often lie near a uniform one.
    """
    groups: dict[tuple[Any, ...], list[str]] = {}
    for name, parameter in space.free.items():
        if isinstance(parameter, sc.Choice):
            groups.setdefault(tuple(parameter.choices), []).append(name)
    choices, names = max(groups.items(), key=lambda group: len(group[1]), default=((), []))
    is_many = len(names) >= _MANY_CHOICES
    return [space.typical() | dict.fromkeys(names, choice) for choice in choices if is_many]


class Portfolio(ModelBased):
    def start(self) -> None:
        self.begin(self.space, initial_size(self.problem), uniform_points(self.space))
        is_noisy = self.problem.stochastic
        self._models = Models(Kriging(), self.space, self.rng, warp=True, is_noisy=is_noisy)
        # With few moves from starts near the leaders, it is a trust region among the choices.
        self._searcher = GradientSearch(moves=_CHOICES_AT_ONCE).attach(self.space, self.rng)
        self._descent = Descent(self.cube, is_noisy)
        self._local = LocalKriging(self.cube, self.rng, is_noisy)
        self._hopeful, self._greedy = ExpectedImprovement(), LowerConfidenceBound(deviations=0.1)
        self._seen = self._fitted = self._turn = 0

    def propose(self) -> Params | None:
        if self.is_outdated(self._seen):
            self._update()
        kinds = self._kinds()
        self._turn += 1
        return self.first_new(kinds[self._turn % len(kinds)]()) or self.first_new(self._explore())

    def _kinds(self) -> list[Callable[[], Array]]:
        step, descend, probe = self._step, self._descend, self._probe
        explore, exploit = self._explore, self._exploit
        if len(self.cube.choices) >= _MANY_CHOICES:
            return [explore]
        if self.history.count >= _ENDGAME * self.problem.evaluations:
            return [step, descend, descend, descend, exploit]
        if self.collector.count < 2 * self.design_size:
            return [explore, step, probe, descend, explore]
        return [step, descend, explore, descend, probe, step, descend, explore, exploit, probe]

    def _update(self) -> None:
        self._seen = self.collector.count
        self._evidence = evidence = self.collector.evidence().aggregated().at_most(_ALL_POINTS)
        if self.problem.stochastic:  # The best run is mostly the luckiest.
            evidence = self._global().smoothed(evidence)
        ranked = evidence.ranked()
        order = ranked[evidence.ok[ranked]]
        self._leaders = evidence.x[order[:5]]
        if _descends(self.space):
            typical = np.median(self._evidence.y[evidence.ok][: 2 * self.design_size])
            self._descent.update(self._evidence, order, float(typical))

    def _global(self) -> Models:
        if self._fitted != self._seen:
            self._models.fit(self._evidence.at_most(_GLOBAL_POINTS))
            self._fitted = self._seen
        return self._models

    def _safe(self, x: Array) -> Array:
        return x if self._evidence.ok.all() else self._global().feasibility.safe(x)

    def _step(self) -> Array:
        """To the minimum of the basin's quadratic, once."""
        step, self._descent.step = self._descent.step, None
        if step is None:
            return self._descend()
        position = self._safe(self.cube.snap(step.position[None]))
        return position if self.first_new(position) else self._descend()

    def _descend(self) -> Array:
        """The highest expected improvement within the basin's trust region."""
        if (basin := self._descent.basin) is None:
            return self._exploit() if self._turn % 2 else self._explore()
        return self._local.candidates(basin, self.running())

    def _explore(self) -> Array:
        """The highest expected improvement anywhere."""
        return self._search(self._hopeful)

    def _exploit(self) -> Array:
        """The global model's minimum, which sees through ripples and noise."""
        if not self._descent.is_at_best:  # That is known, and the model too sure of the rest.
            return self._safe(self.unvisited())
        return self._search(self._greedy if self._evidence.feasible.all() else self._hopeful)

    def _probe(self) -> Array:
        """The best point with one parameter changed, by more than a local step would."""
        x, axis = np.tile(self._leaders[0], (30, 1)), self.rng.integers(self.cube.dimension)
        x[:, axis] += self.rng.choice([-1, 1], len(x)) * self.rng.uniform(0.04, 0.3, len(x))
        if self.cube.is_choice[axis]:
            x[:, axis] = self.rng.random(len(x))
        x = self.cube.snap(x)
        return x[np.argsort(-self._global().score(self._hopeful, self.running())(x))]

    def _search(self, infill: sc.Infill) -> Array:
        score = self.within_rules(self._global().score(infill, self.running()))
        dimension, leaders = self.cube.dimension, self._leaders
        near = self.cube.mutants(
            leaders[self.rng.integers(len(leaders), size=_STARTS) // 2], 0.08, self.rng
        )
        starts = np.vstack([self.rng.random((_STARTS, dimension)), near])
        return self._searcher.search(score, starts, np.zeros(dimension), np.ones(dimension))
