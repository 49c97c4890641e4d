"""The adaptive sampling of one parameter's axis, with the paper's stopping rule."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.gds.splines import Surface
from simcouple_plugins.gds.surface_fitter import SurfaceFitter
from simcouple_plugins.noise.replication_table import Design
from simcouple_plugins.unit_cube import is_categorical

Sampler = Literal["gradient", "uniform", "random"]

_MIN_GAP = 1 / 200
"""A narrower gap between samples is not halved, or a kink would take the whole budget."""
_EDGE_TOLERANCE = 0.02
"""The edge of a failing or forbidden stretch is located to this share of the range."""
_MAX_FAILED_VALUES = 9
"""An axis is given up once this many values have all failed."""


def next_positions(
    sampler: Sampler, taken: Array, surfaces: Mapping[str, Surface], rng: np.random.Generator
) -> list[float]:
    """Return positions to sample, the most useful first. `taken` are the sorted ones so far."""
    if sampler == "random":
        return list(rng.random(50).tolist())
    priority = np.diff(taken)
    if sampler == "gradient":
        changes = np.max([_gradient_changes(own, taken) for own in surfaces.values()], axis=0)
        # Where the spline is straight, the widest gap wins. A narrow gap is not halved again.
        priority = (changes + 1e-6 * priority) * (priority > _MIN_GAP)
    middles = (taken[1:] + taken[:-1]) / 2
    return [float(middles[i]) for i in np.argsort(-priority, kind="stable") if priority[i]]


def _gradient_changes(surface: Surface, taken: Array) -> Array:
    """Return the gradient's change between neighbouring samples, at its largest over time."""
    gradients = surface.value(taken, surface.times, by=(1, 0))
    changes = np.abs(np.diff(gradients, axis=0)).max(axis=1)
    return np.asarray(changes / (np.ptp(surface.centres) or 1))


class AxisSampler:
    """Chooses the values of one parameter to sample, with the others at the centre.

    `taken` maps each value that was tried to its design, or to None if a constraint on the
    parameters forbids it. `rejections` counts the samples that the spline had already predicted.
    `ends` are the positions between which the linear conditions let the parameter move.
    """

    def __init__(
        self, name: str, space: sc.Space, fitter: SurfaceFitter, ends: tuple[float, float] = (0, 1)
    ) -> None:
        self._ends = ends
        self.name, self._parameter, self._fitter = name, space[name], fitter
        self.taken: dict[Any, Design | None] = {}
        self.rejections = 0
        self._finished: dict[Design, None] = {}
        self._predicted_by: dict[Design, dict[str, Surface]] = {}
        self._surfaces: dict[str, Surface] | None = None

    @property
    def first_values(self) -> list[Any]:
        """The values to begin with: both ends and the middle, or every choice."""
        if is_categorical(self._parameter):
            return list(self._parameter.extremes)
        return [
            self._parameter.from_unit(position) for position in (*self._ends, sum(self._ends) / 2)
        ]

    def next_values(
        self, sampler: Sampler, rng: np.random.Generator, patience: int
    ) -> Iterator[Any]:
        """Return the values to sample next, the most useful first.

        Those that locate the edge of a failing or forbidden stretch come first. The sampler's
        follow, until there have been `patience` rejections. The gradient needs three finished
        samples, so the widest gap is used until then.
        """
        if is_categorical(self._parameter):
            return iter(())
        values = sorted(self.taken, key=self._parameter.to_unit)
        positions = np.array([self._parameter.to_unit(value) for value in values])
        designs = map(self.taken.get, values)
        is_bad = np.array([not p or p.has_only_failed for p in designs])
        is_edge = (is_bad[1:] != is_bad[:-1]) & (np.diff(positions) > _EDGE_TOLERANCE)
        wanted = ((positions[1:] + positions[:-1]) / 2)[is_edge].tolist()
        if self.rejections < patience:
            surfaces = self._fitted()
            further = next_positions(sampler if surfaces else "uniform", positions, surfaces, rng)
            gaps = np.searchsorted(positions, further).clip(1, len(values) - 1)
            keeps_trying = is_bad.all() and len(values) < _MAX_FAILED_VALUES
            is_open = ~(is_bad[gaps] | is_bad[gaps - 1]) | keeps_trying
            wanted += np.array(further)[is_open].tolist()
        return (v for v in map(self._parameter.from_unit, wanted) if v not in self.taken)

    def begin(self, value: Any, design: Design | None) -> None:
        """Record that a value is being sampled, and the surfaces that predict it."""
        self.taken[value] = design
        if design and (surfaces := self._fitted()):
            self._predicted_by[design] = surfaces

    def finish(self, design: Design, deviation: float) -> None:
        """Record a finished sample. It is a rejection if predicted to within `deviation`."""
        self._finished[design] = None
        self._surfaces = None
        if (surfaces := self._predicted_by.pop(design, None)) and design.trials:
            position = np.array([self._parameter.to_unit(design.params[self.name])])
            known = ((n, s) for n, s in surfaces.items() if n in design.candidate.outputs)
            self.rejections += all(
                self._miss(design, name, surface, position) <= deviation * np.ptp(surface.centres)
                for name, surface in known
            )

    def _miss(self, design: Design, name: str, surface: Surface, position: Array) -> float:
        """Return the largest error of the surface's prediction for a sample, over time."""
        found = self._fitter.knot(design, name, surface.times).centres
        miss = np.abs(found - surface.value(position, surface.times)[0]).max()
        return float(miss - 1e-12 * np.abs(found).max())

    def _fitted(self) -> dict[str, Surface]:
        if self._surfaces is None:
            is_enough = sum(bool(design.trials) for design in self._finished) > 2
            self._surfaces = self._fitter.surfaces(self._finished, self.name) if is_enough else {}
        return self._surfaces
