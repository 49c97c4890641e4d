"""The sampling of one parameter, with the paper's stopping rule."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.gds.fitting import Fitter
from simcouple_plugins.gds.sampling import Sampler, next_positions
from simcouple_plugins.gds.splines import Surface
from simcouple_plugins.noise.tally import Point

_EDGE = 0.02
_HOPE = 9
"""An axis on which so many values have all failed is given up."""


class Axis:
    """`taken` has each value that was tried, with its point unless a condition forbids it."""

    def __init__(self, name: str, space: sc.Space, fitter: Fitter) -> None:
        self.name, self._parameter, self._fitter = name, space[name], fitter
        self.taken: dict[Any, Point | None] = {}
        self.rejections = 0
        self._finished: dict[Point, None] = {}
        self._predicted_by: dict[Point, dict[str, Surface]] = {}
        self._surfaces: dict[str, Surface] | None = None

    @property
    def first_values(self) -> list[Any]:
        """The ends and the middle, or every choice."""
        if isinstance(self._parameter, sc.Choice):
            return list(self._parameter.choices)
        return [self._parameter.from_unit(position) for position in (0, 1, 0.5)]

    def next_values(
        self, sampler: Sampler, rng: np.random.Generator, patience: int
    ) -> Iterator[Any]:
        """First towards the edge of what crashes or is forbidden; then, until so many rejections,
        by the sampler. Until three samples are in, there is no gradient to go by.
        """
        if isinstance(self._parameter, sc.Choice):
            return iter(())
        values = sorted(self.taken)
        positions = np.array([self._parameter.to_unit(value) for value in values])
        points = map(self.taken.get, values)
        is_bad = np.array([not p or bool(p.failures and not p.runs) for p in points])
        is_edge = (is_bad[1:] != is_bad[:-1]) & (np.diff(positions) > _EDGE)
        wanted = ((positions[1:] + positions[:-1]) / 2)[is_edge].tolist()
        if self.rejections < patience:
            surfaces = self._fitted()
            further = next_positions(sampler if surfaces else "uniform", positions, surfaces, rng)
            gaps = np.searchsorted(positions, further).clip(1, len(values) - 1)
            is_open = ~(is_bad[gaps] | is_bad[gaps - 1]) | (is_bad.all() and len(values) < _HOPE)
            wanted += np.array(further)[is_open].tolist()
        return (v for v in map(self._parameter.from_unit, wanted) if v not in self.taken)

    def begin(self, value: Any, point: Point | None) -> None:
        self.taken[value] = point
        if point and (surfaces := self._fitted()):
            self._predicted_by[point] = surfaces

    def finish(self, point: Point, deviation: float) -> None:
        """A sample that the spline had foreseen is a rejection."""
        self._finished[point] = None
        self._surfaces = None
        if (surfaces := self._predicted_by.pop(point, None)) and point.runs:
            position = np.array([self._parameter.to_unit(point.params[self.name])])
            known = ((n, s) for n, s in surfaces.items() if n in point.candidate.outputs)
            self.rejections += all(
                self._miss(point, name, surface, position) <= deviation * np.ptp(surface.centres)
                for name, surface in known
            )

    def _miss(self, point: Point, name: str, surface: Surface, position: Array) -> float:
        found = self._fitter.knot(point, name, surface.times).centres
        miss = np.abs(found - surface.value(position, surface.times)[0]).max()
        return float(miss - 1e-12 * np.abs(found).max())

    def _fitted(self) -> dict[str, Surface]:
        if self._surfaces is None:
            is_enough = sum(bool(point.runs) for point in self._finished) > 2
            self._surfaces = self._fitter.surfaces(self._finished, self.name) if is_enough else {}
        return self._surfaces
