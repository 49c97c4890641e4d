"""A problem's space as Optuna sees it, and the translation of designs in both directions."""

from typing import Any

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params, Polytope
from simcouple_plugins.unit_cube import UnitCube, confining_polytope, is_categorical


class OptunaSpace:
    """Asks an Optuna study for designs, and enters the designs of others into it.

    An ordered parameter is an index there, and an inactive one is not suggested. Optuna's samplers
    know only boxes, so parameters that linear conditions confine are suggested in a unit cube.
    Rays from its centre map it onto their polytope (Koziel and Michalewicz, 1999).
    """

    def __init__(self, problem: sc.Problem) -> None:
        from optuna.distributions import FloatDistribution

        self._space = space = problem.space
        self._cube = UnitCube(space, polytope := confining_polytope(problem))
        self._axes = np.flatnonzero(polytope.matrix.any(axis=0) if polytope else [])
        self._mapped = [list(space.free)[axis] for axis in self._axes]
        names = [n for n, p in space.free.items() if p.when is None or n in self._mapped]
        self._conditional = [name for name in space.free if name not in names]
        self._distributions = {name: _distribution(space[name]) for name in names}
        self._distributions |= dict.fromkeys(self._mapped, FloatDistribution(0, 1))

    def ask(self, study: Any) -> tuple[Any, Params]:
        """Return Optuna's next trial, and its design."""
        asked = study.ask(self._distributions)
        params = self._design(asked.params)
        waiting = list(self._conditional)
        while name := next((n for n in waiting if self._space.is_active(n, params)), None):
            waiting.remove(name)
            _suggest(asked, name, _distribution(self._space[name]))
            params = self._design(asked.params)
        return asked, params

    def enter(self, study: Any, params: Params) -> Any:
        """Return a new trial of Optuna's for a design that it did not propose."""
        values = {
            name: p.choices.index(params[name]) if isinstance(p, sc.Ordered) else params[name]
            for name, p in self._space.free.items()
        }
        if polytope := self._cube.polytope:
            offset = (self._space.to_unit(params) - polytope.centre)[self._axes]
            position = 0.5 + offset / self._stretch(polytope, offset)
            values |= zip(self._mapped, position.clip(0, 1).tolist(), strict=True)
        study.enqueue_trial(values)
        return self.ask(study)[0]

    def _design(self, suggested: Params) -> Params:
        params = self._space.typical()
        for name in suggested.keys() - self._mapped:
            parameter, value = self._space[name], suggested[name]
            if isinstance(parameter, sc.Real | sc.Integer):
                value = parameter.nearest(value)
            params[name] = parameter.level(value) if isinstance(parameter, sc.Ordered) else value
        if polytope := self._cube.polytope:
            offset = np.array([suggested[name] for name in self._mapped]) - 0.5
            x = np.array(self._space.to_unit(params))
            x[self._axes] = polytope.centre[self._axes] + offset * self._stretch(polytope, offset)
            inside = self._space.from_unit(self._cube.snap(x[None])[0])
            params |= {name: inside[name] for name in self._mapped}
        return self._space.complete(params)

    def _stretch(self, polytope: Polytope, direction: Array) -> float:
        """Return how far the polytope reaches from its centre, over how far the cube does."""
        if not direction.any():
            return 1.0
        centre, room = (
            polytope.centre[self._axes],
            polytope.bounds - polytope.matrix @ polytope.centre,
        )
        rates = [
            polytope.matrix[:, self._axes] @ direction / room,
            direction / (1 - centre),
            -direction / centre,
        ]
        return float(2 * np.abs(direction).max() / np.concatenate(rates).max())


def _distribution(parameter: Any) -> Any:
    """Return Optuna's distribution for a parameter. Steps on a log scale are rounded to later."""
    from optuna import distributions

    if is_categorical(parameter):
        return distributions.CategoricalDistribution(parameter.choices)
    if isinstance(parameter, sc.Ordered):
        return distributions.IntDistribution(0, parameter.count - 1)
    high = parameter.level(parameter.count - 1) if parameter.step else parameter.high
    step = None if parameter.log else parameter.step
    if isinstance(parameter, sc.Integer):
        return distributions.IntDistribution(parameter.low, high, parameter.log, step or 1)  # type: ignore[arg-type]
    return distributions.FloatDistribution(parameter.low, high, parameter.log, step)


def _suggest(asked: Any, name: str, distribution: Any) -> None:
    """Let the sampler choose one more parameter of a trial that has begun."""
    from optuna import distributions

    if isinstance(distribution, distributions.CategoricalDistribution):
        asked.suggest_categorical(name, distribution.choices)
        return
    is_whole = isinstance(distribution, distributions.IntDistribution)
    suggest = asked.suggest_int if is_whole else asked.suggest_float
    suggest(name, distribution.low, distribution.high, step=distribution.step, log=distribution.log)
