"""A study's surfaces, to keep, query and plot."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from statistics import mode
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params, decode_text, in_file, read_bytes, suggest
from simcouple_plugins.gds.clusters import Clustering
from simcouple_plugins.gds.fitting import Fitter
from simcouple_plugins.gds.splines import Surface
from simcouple_plugins.noise.tally import Point, Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Strategy = Literal["compliance", "reliability", "closeness"]

_FORMAT, _LARGEST_MB, _GRID = "simcouple surfaces 1", 256, 401


class Surfaces:
    """Each output as its value at `centre` plus an effect of each parameter, over time.

    A query takes some parameters, the others staying at the centre, and a time, by default the
    last. `axes[parameter][output]` is one surface.
    """

    def __init__(
        self, problem: sc.Problem, centre: Params, axes: dict[str, dict[str, Surface]]
    ) -> None:
        self.problem, self.centre, self.axes = problem, centre, axes
        self.outputs = [n for n in next(iter(axes.values())) if all(n in a for a in axes.values())]

    @classmethod
    def fit(cls, result: sc.Result, clustering: Clustering = "dbscan", smooth: bool = True) -> Self:
        """From a study of the optimizer `gds`."""
        return cls.of(result.problem, result.trials, clustering, smooth)

    @classmethod
    def of(
        cls, problem: sc.Problem, trials: Sequence[sc.Trial], clustering: Clustering, smooth: bool
    ) -> Self:
        """The centre has each parameter's most frequent value."""
        points = Tally(problem, trials).usable()
        centre = {name: mode(p.params[name] for p in points) for name in problem.space if points}
        fitter = Fitter(problem.space, centre, clustering, smooth)
        is_cross = any(p.params == centre for p in points)
        is_cross &= 2 * sum(len(fitter.moved(p.params)) < 2 for p in points) > len(points)
        if not is_cross or (surfaces := cls.through(problem, centre, fitter, points)) is None:
            raise sc.InputError('the study has too few runs along the axes, such as "gds" makes.')
        return surfaces

    @classmethod
    def through(
        cls, problem: sc.Problem, centre: Params, fitter: Fitter, points: list[Point]
    ) -> Self | None:
        axes = {name: fitter.surfaces(points, name) for name in problem.space.free}
        sizes = [len(next(iter(axis.values())).knots) if axis else 0 for axis in axes.values()]
        return cls(problem, centre, axes) if all(sizes) and max(sizes, default=0) > 1 else None

    def value(self, output: str, params: Params | None = None, time: float | None = None) -> float:
        point, times = self._point(params), self._times(output, time)
        moves = (self.effect(output, n, self._position(n, point), times) for n in self.axes)
        return float((self.at_centre(output, times) + sum(moves))[0, 0])

    def variance(
        self, output: str, params: Params | None = None, time: float | None = None
    ) -> float:
        """Within the largest cluster of runs, averaged over the axes on which the point moves."""
        point, times = self._point(params), self._times(output, time)
        moved = [name for name in self.axes if point[name] != self.centre[name]] or self.axes
        each = [self.axes[n][output].variance(self._position(n, point), times) for n in moved]
        return float(np.mean(each))

    def certainty(self, params: Params | None = None) -> float:
        """That of the parameter which lies furthest from a sample."""
        point, output = self._point(params), self.outputs[0]
        return min(
            float(a[output].certainty(self._position(n, point))[0]) for n, a in self.axes.items()
        )

    def pareto_gradient(
        self,
        params: Params | None = None,
        time: float | None = None,
        weights: Mapping[str, float] | None = None,
    ) -> dict[str, float]:
        """Of the weighted sum of the objectives' losses, each over its range.

        By each ordered parameter, for its whole range, and by `time`.
        """
        check_names(weights or {}, self.goals, "weights")
        point, gradient = self._point(params), dict.fromkeys([*self._ordered, "time"], 0.0)
        for name, loss in self.goals.items():
            value, span, times = (
                self.value(name, point, time),
                self.span(name),
                self._times(name, time),
            )
            rising = (loss(value + 1e-6 * span) - loss(value - 1e-6 * span)) / (2e-6 * span)
            factor = rising * (weights or {}).get(name, 1.0) / span
            gradient["time"] += factor * self.at_centre(name, times, (0, 1))[0, 0]
            for axis in self.axes:
                position = self._position(axis, point)
                gradient["time"] += factor * self.effect(name, axis, position, times, (0, 1))[0, 0]
                if axis in self._ordered:
                    gradient[axis] += (
                        factor * self.axes[axis][name].value(position, times, (1, 0))[0, 0]
                    )
        return {name: float(slope) for name, slope in gradient.items()}

    def feasible(
        self,
        strategy: Strategy = "compliance",
        thresholds: Mapping[str, float] | None = None,
        params: Params | None = None,
    ) -> dict[str, list[Any]]:
        """Each parameter's intervals or choices under a strategy, with the others at `params`."""
        from simcouple_plugins.gds.strategies import feasible_space

        return feasible_space(self, strategy, thresholds or {}, self._point(params))

    def plot(self, output: str) -> "Figure":
        from simcouple_plugins.gds.pictures import draw

        self._times(output, None)
        return draw(self, output)

    def save(self, path: str | PathLike[str]) -> None:
        """As JSON, which `load` reads without the study."""
        axes = {p: {n: asdict(s) for n, s in axis.items()} for p, axis in self.axes.items()}
        document = {
            "format": _FORMAT,
            **self.problem.describe(),
            "centre": self.centre,
            "axes": axes,
        }
        Path(path).write_text(json.dumps(document, default=np.ndarray.tolist))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        text = decode_text(read_bytes(Path(path), _LARGEST_MB))
        with in_file(path):
            try:
                saved = json.loads(text)
                if saved["format"] != _FORMAT:
                    raise ValueError(f"its format is {saved['format']!r}")
                problem = sc.Problem.parse(
                    *map(saved.get, ("parameters", "objectives", "constraints"))
                )
                axes = {p: dict(_surfaces(axis)) for p, axis in saved["axes"].items()}
                return cls(problem, saved["centre"], axes)
            except (
                ValueError,
                KeyError,
                TypeError,
                AttributeError,
                RecursionError,
                StopIteration,
            ) as error:
                raise sc.InputError(f"is not a file that Surfaces.save wrote ({error}).") from None

    # For the agents and the strategies, which work on whole axes.

    @property
    def goals(self) -> dict[str, Any]:
        """Each objective's function from an output to its loss."""
        objectives = self.problem.objectives
        return {o.name: o.loss for o in objectives} or {self.outputs[0]: lambda value: value}

    def covers(self, params: Params) -> bool:
        """Whether each parameter lies within its samples. Beyond them a surface is flat."""
        knots = {name: axis[self.outputs[0]].knots for name, axis in self.axes.items()}
        return all(k[0] <= self._position(name, params)[0] <= k[-1] for name, k in knots.items())

    def times(self, output: str) -> Array:
        return max((axis[output].times for axis in self.axes.values()), key=lambda times: times[-1])

    def grid(self, parameter: str) -> Array:
        """Positions that are values of the parameter, as far as its samples reach."""
        own, surface = self.problem.space[parameter], self.axes[parameter][self.outputs[0]]
        if not surface.is_ordered:
            return surface.knots
        fine = np.linspace(surface.knots[0], surface.knots[-1], _GRID).tolist()
        return np.unique([*surface.knots, *(own.to_unit(own.from_unit(u)) for u in fine)])

    def at_centre(self, output: str, times: Array, by: tuple[int, int] = (0, 0)) -> Array:
        each = [
            a[output].value(self._position(n, self.centre), times, by) for n, a in self.axes.items()
        ]
        return np.asarray(np.mean(each, axis=0))

    def effect(
        self,
        output: str,
        parameter: str,
        positions: Array,
        times: Array,
        by: tuple[int, int] = (0, 0),
    ) -> Array:
        """Of moving one parameter from the centre. Of shape (positions, times)."""
        surface, centre = self.axes[parameter][output], self._position(parameter, self.centre)
        return surface.value(positions, times, by) - surface.value(centre, times, by)

    def span(self, output: str) -> float:
        """How far an output's last value ranges."""
        return float(sum(np.ptp(axis[output].centres[:, -1]) for axis in self.axes.values())) or 1.0

    def error(self, output: str) -> float:
        """The standard error of a value, by the noise alone."""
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
        if output not in self.outputs:
            raise sc.InputError(f"{output!r} is no output. {suggest(output, self.outputs)}")
        first, last = self.times(output)[[0, -1]]
        if time is not None and first < last and not first <= time <= last:
            raise sc.InputError(f"{output} is known from {first:g} to {last:g}, not at {time}.")
        return np.array([last if time is None else float(time)])


def check_names(given: Mapping[str, float], objectives: Mapping[str, Any], key: str) -> None:
    for name in (name for name in given if name not in objectives):
        raise sc.InputError(f"is no objective. {suggest(name, objectives)}", f"{key}.{name}")


def _surfaces(axis: Mapping[str, Mapping[str, Any]]) -> Iterable[tuple[str, Surface]]:
    for name, fields in axis.items():
        arrays = {
            k: v if isinstance(v, bool) else np.array(v, dtype=float) for k, v in fields.items()
        }
        yield name, Surface(**arrays)  # type: ignore[arg-type]
