"""Global sensitivity analysis of a study's objective, on a surrogate of its trials."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, cast

import numpy as np

from simcouple.config.registry import Registry
from simcouple.evaluation.default_design import random_designs
from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.surrogate import Array, Surrogate
from simcouple.problem.objectives import Objective
from simcouple.problem.parameters import Parameter
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.reporting.scales import fences, spans_decades

_FOLDS, _SAMPLES, _BACKGROUND, _LEVELS = 4, 512, 48, 25
_FEWEST_STEPS = 3
"""An effect is drawn where so many designs allow it. Fewer reach further, with more noise."""
_MOST_MOVES = 5000
"""The most designs that are built one by one for the shares. More are steadier, and slower."""


class SensitivityAnalysis:
    """The importance and the effect of each parameter on one objective.

    It uses the surrogate that does best in cross-validation. `name` is that surrogate's name,
    `explained` its R-squared, and `shares` has each parameter's importance, the largest first. An
    objective that spans orders of magnitude is fitted on a log scale.

    The fits of all folds are averaged. A single fit would give all the credit to an arbitrary one
    of several parameters that changed together.

    With conditions or dependent parameters, the surrogate is asked only about designs that are
    allowed and complete. A prediction for any other design is NaN.
    """

    def __init__(self, problem: Problem, points: Sequence[Candidate], goal: Objective) -> None:
        self.problem, self.goal = problem, goal
        self.space = space = problem.space
        self._rng = rng = np.random.default_rng(0)
        surrogates = _surrogates()
        most = max(surrogate.report_points for surrogate in surrogates.values())
        self.points = [points[i] for i in rng.permutation(len(points))[:most]]
        self.values = np.array([point.outputs[goal.name] for point in self.points])
        self.is_log = spans_decades(self.values)
        x = np.array([space.to_unit(point.params) for point in self.points])
        y = np.log(self.values) if self.is_log else np.clip(self.values, *fences(self.values))
        tried = {
            name: self._validate(kind(), x[: kind.report_points], y[: kind.report_points])
            for name, kind in surrogates.items()
        }
        self.name = max(tried, key=lambda name: tried[name][0])
        score, self._fits = tried[self.name]
        self.explained = max(0.0, score)
        self._designs = self._allowed_designs() if problem.rules or space.formulas() else []
        effects = self._total_effects_within() if self._designs else self._total_effects()
        total = sum(effects) or 1.0
        shares = {name: effect / total for name, effect in zip(space.free, effects, strict=True)}
        self.shares = dict(sorted(shares.items(), key=lambda pair: -pair[1]))

    def effect(self, name: str) -> tuple[list[Any], Array]:
        """Return values of a parameter, and the objective there, averaged over the others."""
        values, column = levels(self.space[name]), list(self.space.free).index(name)
        if self._designs:
            active = [design for design in self._designs if self.space.is_active(name, design)]
            moved = [design | {name: value} for value in values for design in active[:_BACKGROUND]]
            y = self._predict_at(moved).reshape(len(values), -1)
            return values, self._unlog(_accumulated(y))
        background = np.random.default_rng(1).random((_BACKGROUND, self.space.dimension))
        x = np.tile(background, (len(values), 1))
        x[:, column] = np.repeat([self.space[name].to_unit(v) for v in values], _BACKGROUND)
        return values, self._unlog(self._predict(x).reshape(len(values), -1).mean(axis=1))

    def surface(self, across: str, up: str, at: Params) -> Array:
        """Return predictions on the grid of two parameters' `levels`, with a row for each of `up`.

        The other parameters have their values from `at`.
        """
        columns, rows = levels(self.space[across]), levels(self.space[up])
        grid = [at | {across: a, up: b} for b in rows for a in columns]
        return self._unlog(self._predict_at(grid)).reshape(len(rows), -1)

    def _validate(self, model: Surrogate, x: Array, y: Array) -> tuple[float, list[Surrogate]]:
        """Return the surrogate's cross-validated R-squared, and its fit for each fold."""
        predicted, fold, fits = np.empty(len(y)), np.arange(len(y)) % _FOLDS, []
        for held_out in (fold == number for number in range(_FOLDS)):
            fits.append(model.attach(self.space, self._rng))
            fits[-1].fit(x[~held_out], y[~held_out])
            predicted[held_out] = fits[-1].predict(x[held_out])[0]
        unit = np.ptp(y) or 1.0
        return float(1 - np.mean(((predicted - y) / unit) ** 2) / (np.var(y / unit) or 1.0)), fits

    def _total_effects(self) -> list[float]:
        """Return Sobol's total indices by the estimator of Jansen (1999), up to a factor."""
        base, other = self._rng.random((2, _SAMPLES, self.space.dimension))
        usual, changes = self._predict(base), []
        for column in range(self.space.dimension):
            moved = base.copy()
            moved[:, column] = other[:, column]
            changes.append(np.mean(((self._predict(moved) - usual) / (np.ptp(usual) or 1)) ** 2))
        return list(map(float, changes))

    def _total_effects_within(self) -> list[float]:
        """As `_total_effects`, from those moves between allowed designs that stay allowed."""
        base = self._designs[: max(_BACKGROUND, _MOST_MOVES // self.space.dimension)]
        usual, changes = self._predict_at(base), []
        pairs = list(zip(base, [*base[1:], base[0]], strict=True))
        for name in self.space.free:
            moved = self._predict_at([design | {name: other[name]} for design, other in pairs])
            steps = ((moved - usual) / (np.ptp(usual) or 1))[~np.isnan(moved)]
            changes.append(float(np.mean(steps**2)) if len(steps) else 0.0)
        return changes

    def _allowed_designs(self) -> list[Params]:
        """Return random allowed designs. If those are hard to find, the tried ones fill up."""
        draws = islice(random_designs(self.problem, 0), 8 * _SAMPLES)
        designs = list(islice(filter(self.problem.allows, draws), _SAMPLES))
        tried = (point.params for point in self.points if self.problem.allows(point.params))
        return [*designs, *islice(tried, max(0, _BACKGROUND - len(designs)))]

    def _predict_at(self, designs: Sequence[Params]) -> Array:
        """Return the prediction for each completed design, or NaN if it is not allowed."""
        completed = list(map(self.space.complete, designs))
        allowed = [index for index, design in enumerate(completed) if self.problem.allows(design)]
        y = np.full(len(designs), np.nan)
        if allowed:
            y[allowed] = self._predict(
                np.array([self.space.to_unit(completed[i]) for i in allowed])
            )
        return y

    def _predict(self, x: Array) -> Array:
        return np.asarray(np.mean([fit.predict(x)[0] for fit in self._fits], axis=0))

    def _unlog(self, y: Array) -> Array:
        return np.exp(y) if self.is_log else y


def _accumulated(y: Array) -> Array:
    """Return the mean effect from predictions of shape (levels, designs), in which some are NaN.

    The mean at each level would mix in the effects of whichever designs allow that level. So the
    mean steps between levels are added up, as in accumulated local effects (Apley and Zhu, 2016).
    """
    counts, curve = np.isfinite(y).sum(axis=1), np.full(len(y), np.nan)
    if not counts.any():
        return curve
    first = int(counts.argmax())
    curve[first] = np.nanmean(y[first])
    for levels_away in (range(first + 1, len(y)), range(first - 1, -1, -1)):
        last = first
        for level in levels_away:
            steps = y[level] - y[last]
            if np.isfinite(steps).sum() >= min(_FEWEST_STEPS, counts[first]):
                curve[level], last = curve[last] + np.nanmean(steps), level
    return curve


def _surrogates() -> dict[str, type[Surrogate]]:
    """Return the built-in surrogates that set `report_points`, in increasing order of that."""
    built_in = (entry for entry in Registry().entries("surrogate") if entry.source == "simcouple")
    kinds = [(entry.name, cast(type[Surrogate], entry.load())) for entry in built_in]
    offered = [(name, kind) for name, kind in kinds if kind.report_points]
    return dict(sorted(offered, key=lambda pair: pair[1].report_points))


def levels(parameter: Parameter) -> list[Any]:
    """Return all values of a parameter, or evenly spaced ones if it has too many."""
    if parameter.count and parameter.count <= _LEVELS:
        return [parameter.level(index) for index in range(parameter.count)]
    return list(dict.fromkeys(map(parameter.from_unit, np.linspace(0, 1, _LEVELS).tolist())))
