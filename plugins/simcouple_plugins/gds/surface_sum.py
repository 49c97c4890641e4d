"""The additive surrogate of GDS: a value at the centre, plus one surface for each parameter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params, suggest
from simcouple_plugins.gds.splines import Surface

_GRID = 401
"""The number of positions on an axis that the agents and strategies choose from."""


class SurfaceSum:
    """Predicts each output over time as its value at `centre` plus each parameter's effect.

    A query takes some parameters and a time. Other parameters stay at the centre, and the default
    time is the last. `axes[parameter][output]` is one surface.
    """

    def __init__(
        self, problem: sc.Problem, centre: Params, axes: dict[str, dict[str, Surface]]
    ) -> None:
        self.problem, self.centre, self.axes = problem, centre, axes
        self.outputs = [n for n in next(iter(axes.values())) if all(n in a for a in axes.values())]

    def value(self, output: str, params: Params | None = None, time: float | None = None) -> float:
        """Return the predicted value of an output."""
        point, times = self._point(params), self._times(output, time)
        moves = (self.effect(output, n, self._position(n, point), times) for n in self.axes)
        return float((self.at_centre(output, times) + sum(moves))[0, 0])

    def variance(
        self, output: str, params: Params | None = None, time: float | None = None
    ) -> float:
        """Return the variance within the clusters, averaged over the axes `params` moves on."""
        point, times = self._point(params), self._times(output, time)
        moved = [name for name in self.axes if point[name] != self.centre[name]] or self.axes
        each = [self.axes[n][output].variance(self._position(n, point), times) for n in moved]
        return float(np.mean(each))

    def certainty(self, params: Params | None = None) -> float:
        """Return the certainty, from 0 to 1, of the parameter that lies furthest from a sample."""
        point, output = self._point(params), self.outputs[0]
        each = (a[output].certainty(self._position(n, point)) for n, a in self.axes.items())
        return min(float(certainty[0]) for certainty in each)

    def pareto_gradient(
        self,
        params: Params | None = None,
        time: float | None = None,
        weights: Mapping[str, float] | None = None,
    ) -> dict[str, float]:
        """Return the gradient of the weighted sum of the losses, each divided by its range.

        It has an entry for each numeric parameter, per whole range of that parameter, and one for
        `time`.
        """
        check_names(weights or {}, self.goals, "weights")
        point, gradient = self._point(params), dict.fromkeys([*self._ordered, "time"], 0.0)
        for name, loss in self.goals.items():
            value, span = self.value(name, point, time), self.span(name)
            times = self._times(name, time)
            rising = (loss(value + 1e-6 * span) - loss(value - 1e-6 * span)) / (2e-6 * span)
            factor = rising * (weights or {}).get(name, 1.0) / span
            gradient["time"] += factor * self.at_centre(name, times, (0, 1))[0, 0]
            for axis in self.axes:
                position = self._position(axis, point)
                gradient["time"] += factor * self.effect(name, axis, position, times, (0, 1))[0, 0]
                if axis in self._ordered:
                    slope = self.axes[axis][name].value(position, times, (1, 0))[0, 0]
                    gradient[axis] += factor * slope
        return {name: float(slope) for name, slope in gradient.items()}

    # The agents and the strategies use the methods below, which work on whole axes.

    @property
    def goals(self) -> dict[str, Any]:
        """The function from an output to its loss, for each objective."""
        objectives = self.problem.objectives
        return {o.name: o.loss for o in objectives} or {self.outputs[0]: lambda value: value}

    def covers(self, params: Params) -> bool:
        """Return whether each parameter lies within its samples. Beyond them a surface is flat."""
        knots = {name: axis[self.outputs[0]].knots for name, axis in self.axes.items()}
        return all(k[0] <= self._position(name, params)[0] <= k[-1] for name, k in knots.items())

    def times(self, output: str) -> Array:
        """Return the times of the output's surface that reaches furthest."""
        return max((axis[output].times for axis in self.axes.values()), key=lambda times: times[-1])

    def grid(self, parameter: str) -> Array:
        """Return positions of valid values of the parameter, as far as its samples reach."""
        own, surface = self.problem.space[parameter], self.axes[parameter][self.outputs[0]]
        if not surface.is_ordered:
            return surface.knots
        fine = np.linspace(surface.knots[0], surface.knots[-1], _GRID).tolist()
        return np.unique([*surface.knots, *(own.to_unit(own.from_unit(u)) for u in fine)])

    def at_centre(self, output: str, times: Array, by: tuple[int, int] = (0, 0)) -> Array:
        """Return the output at the centre, averaged over all surfaces, of shape (1, times)."""
        axes = self.axes.items()
        each = [a[output].value(self._position(n, self.centre), times, by) for n, a in axes]
        return np.asarray(np.mean(each, axis=0))

    def effect(
        self,
        output: str,
        parameter: str,
        positions: Array,
        times: Array,
        by: tuple[int, int] = (0, 0),
    ) -> Array:
        """Return one parameter's effect relative to the centre, of shape (positions, times)."""
        surface, centre = self.axes[parameter][output], self._position(parameter, self.centre)
        return surface.value(positions, times, by) - surface.value(centre, times, by)

    def span(self, output: str) -> float:
        """Return the range of an output's last value."""
        return float(sum(np.ptp(axis[output].centres[:, -1]) for axis in self.axes.values())) or 1.0

    def error(self, output: str) -> float:
        """Return the standard error of a predicted value that is due to noise."""
        errors = [np.mean(axis[output].errors[:, -1] ** 2) for axis in self.axes.values()]
        return float(np.sqrt(np.sum(errors) + (len(errors) - 1) * np.mean(errors)))

    @property
    def _ordered(self) -> list[str]:
        return [name for name, axis in self.axes.items() if axis[self.outputs[0]].is_ordered]

    def _point(self, params: Params | None) -> Params:
        return self.problem.space.coerce(self.centre | dict(params or {}))

    def _position(self, parameter: str, point: Params) -> Array:
        return np.array([self.problem.space[parameter].to_unit(point[parameter])])

    def _times(self, output: str, time: float | None) -> Array:
        """Check a query's output and time, and return the time as an array."""
        if output not in self.outputs:
            raise sc.InputError(f"{output!r} is no output. {suggest(output, self.outputs)}")
        first, last = self.times(output)[[0, -1]]
        if time is not None and first < last and not first <= time <= last:
            raise sc.InputError(f"{output} is known from {first:g} to {last:g}, not at {time}.")
        return np.array([last if time is None else float(time)])


def check_names(given: Mapping[str, float], objectives: Mapping[str, Any], key: str) -> None:
    """Raise InputError if the option `key` names something that is not an objective."""
    for name in (name for name in given if name not in objectives):
        raise sc.InputError(f"is no objective. {suggest(name, objectives)}", f"{key}.{name}")
