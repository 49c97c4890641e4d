"""Vectorized operations on points in the unit cube that stands for a space."""

import numpy as np
from numpy.typing import NDArray

import simcouple as sc
from simcouple.toolkit import Array

_MAX_NEIGHBOURS = 400
"""More neighbours than this are sampled, which trades thoroughness for time."""
_MAX_LEVELS = 10_000
"""A numeric parameter with more steps than this is treated as continuous."""


class UnitCube:
    """The unit cube of a space, with one axis for each free parameter.

    Arrays of points have the shape (points, dimension). `ranges` holds the indices of the numeric
    axes, and `choices` those of the categorical ones. `levels` maps each discrete axis to the
    coordinates of its values.
    """

    def __init__(self, space: sc.Space) -> None:
        free = list(space.free.values())
        self.dimension = len(free)
        self.is_choice = np.array([isinstance(p, sc.Choice) for p in free], dtype=bool)
        self.choices, self.ranges = np.flatnonzero(self.is_choice), np.flatnonzero(~self.is_choice)
        self.levels = {
            axis: np.array([p.to_unit(p.level(index)) for index in range(p.count)])
            for axis, p in enumerate(free)
            if p.count and (p.count <= _MAX_LEVELS or isinstance(p, sc.Choice))
        }
        self._sizes = np.array([len(self.levels[axis]) for axis in self.choices.tolist()], np.intp)
        self.owners = np.concatenate([self.ranges, np.repeat(self.choices, self._sizes)])
        """The axis that each column of `embed` belongs to."""

    def embed(self, x: Array) -> Array:
        """Return the numeric axes, then the choices one-hot, scaled so that two lie 1 apart."""
        if not len(self.choices):
            return x
        hot = np.zeros((len(x), self._sizes.sum()))
        columns = self._sizes.cumsum() - self._sizes + self._chosen(x)
        hot[np.arange(len(x))[:, None], columns] = 0.5**0.5
        return np.hstack([x[:, self.ranges], hot])

    def snap(self, x: Array) -> Array:
        """Return the nearest points that are designs of the space."""
        snapped = x.clip(0, 1)
        snapped[:, self.choices] = (self._chosen(x) + 0.5) / self._sizes
        for axis, levels in self.levels.items():
            if not self.is_choice[axis]:
                borders = (levels[1:] + levels[:-1]) / 2
                snapped[:, axis] = levels[np.searchsorted(borders, x[:, axis])]
        return snapped

    def neighbours(self, position: Array, rng: np.random.Generator) -> Array:
        """Return the points that differ from `position` by one step or one choice."""
        moves: list[tuple[int, float]] = []
        for axis, levels in self.levels.items():
            at = int(np.abs(levels - position[axis]).argmin())
            near = range(len(levels)) if self.is_choice[axis] else (at - 1, at + 1)
            moves += ((axis, levels[i]) for i in near if i != at and 0 <= i < len(levels))
        if len(moves) > _MAX_NEIGHBOURS:
            kept = rng.choice(len(moves), _MAX_NEIGHBOURS, replace=False)
            moves = [moves[index] for index in kept]
        points = np.tile(position, (len(moves), 1))
        points[np.arange(len(moves)), [axis for axis, _ in moves]] = [to for _, to in moves]
        return points

    def mutants(self, parents: Array, step: float | Array, rng: np.random.Generator) -> Array:
        """Return a mutant of each parent, changed along a random number of axes.

        A numeric coordinate moves by about `step`, and a choice is drawn anew.
        """
        count, dimension = parents.shape
        share = np.exp(rng.uniform(-np.log(dimension), 0, (count, 1)))
        rates = np.where(self.is_choice, np.minimum(share, 1.5 / dimension), share)
        moves = rng.random(parents.shape) < rates
        moves[np.arange(count), rng.integers(dimension, size=count)] = True
        steps = step * rng.lognormal(0, 0.8, (count, 1))
        moved = parents + steps * rng.standard_normal(parents.shape)
        moved = np.where(self.is_choice, rng.random(parents.shape), moved)
        return self.snap(np.where(moves, moved, parents))

    def squared_distances(self, x: Array, other: Array) -> Array:
        return squared_distances(self.embed(x), self.embed(other))

    def _chosen(self, x: Array) -> NDArray[np.intp]:
        """Return the index of the chosen value on each categorical axis."""
        return np.asarray((x[:, self.choices] * self._sizes).astype(int).clip(0, self._sizes - 1))


def count_ranges(space: sc.Space) -> int:
    """Return the number of free parameters that are numeric."""
    return sum(not isinstance(parameter, sc.Choice) for parameter in space.free.values())


def squared_distances(x: Array, other: Array) -> Array:
    """Return all squared Euclidean distances, of shape (len(x), len(other))."""
    # Centring limits the rounding error between points that lie close together.
    centre = other[-1:] if len(other) else 0.0
    x, other = x - centre, other - centre
    squares = (-2 * x) @ other.T
    squares += np.einsum("ij,ij->i", x, x)[:, None]
    squares += np.einsum("ij,ij->i", other, other)
    return np.asarray(np.maximum(squares, 0, out=squares))
