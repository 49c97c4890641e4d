"""The polytope that linear conditions cut out of the unit cube, with sampling and projection."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simcouple.problem.linear import LinearForm
from simcouple.problem.parameters import Integer, Real
from simcouple.problem.space import Space
from simcouple.util.errors import InputError

_Array = NDArray[np.float64]

_SWEEPS = 40
"""Passes of the sampler over all axes. More make its points more nearly uniform, and cost time."""
_MARGIN = 1e-10
"""A projection ends this far inside, so that rounding does not break a condition."""
_THINNEST = 1e-9


class Polytope:
    """The positions `x` in the unit cube with `matrix @ x <= bounds`.

    They meet a problem's linear conditions. A position may still break another condition, or round
    to a step that lies outside, so `Problem.allows` has the last word. `centre` lies well inside.
    """

    def __init__(self, matrix: _Array, bounds: _Array, inside: _Array) -> None:
        self.matrix, self.bounds = matrix, bounds
        self._faces, self._offsets = _with_cube(matrix, bounds)
        self.centre = inside
        for _ in range(100):  # Damped Newton steps to the analytic centre.
            scaled = self._faces / (self._offsets - self._faces @ self.centre)[:, None]
            step = np.linalg.lstsq(scaled, -np.ones(len(scaled)), rcond=None)[0]
            if (length := np.linalg.norm(scaled @ step)) < 1e-3:
                break
            self.centre = self.centre + step / (1 + length)
        # In these directions the polytope is about round, however thin and slanted it is.
        self._directions = np.linalg.svd(scaled, full_matrices=False)[2]

    @classmethod
    def of(cls, forms: Iterable[LinearForm], space: Space) -> "Polytope | None":
        """Build it from forms that must not be above 0. None if they cut nothing, or are flat.

        Conditions that no design can meet by chance raise an `InputError`.
        A form with a parameter on a log scale is no plane in the cube, and is left out.
        """
        from scipy.optimize import linprog

        axes = {
            name: (column, parameter.span)
            for column, (name, parameter) in enumerate(space.free.items())
            if isinstance(parameter, Real | Integer) and not parameter.log
        }
        rows, bounds = [], []
        for form in (form for form in forms if form.weights and form.weights.keys() <= axes.keys()):
            row, bound = np.zeros(space.dimension), -float(form.constant)
            for name, weight in form.weights.items():
                column, (start, end) = axes[name]
                row[column], bound = float(weight) * (end - start), bound - float(weight) * start
            if row.clip(min=0).sum() > bound:
                rows.append(row / np.linalg.norm(row))
                bounds.append(bound / np.linalg.norm(row))
        if not (rows and np.isfinite(rows).all() and np.isfinite(bounds).all()):
            return None
        faces, offsets = _with_cube(np.array(rows), np.array(bounds))
        # The centre and the radius of the largest ball inside.
        gain, reach = np.r_[np.zeros(space.dimension), -1], np.c_[faces, np.ones(len(faces))]
        ball = linprog(gain, reach, offsets).x
        if ball is None:
            raise InputError("no design was found that meets them. Loosen them.", "constraints")
        if (offsets - faces @ ball[:-1]).min() < _THINNEST:
            free = space.free.values()
            if any(p.count for p, used in zip(free, np.any(rows, axis=0), strict=True) if used):
                return None  # Stepped values can lie exactly on a plane.
            raise InputError(
                'together they leave no room. If they mean an equality, write it as "a + b == 1".',
                "constraints",
            )
        return cls(np.array(rows), np.array(bounds), np.asarray(ball[:-1], dtype=float))

    @cached_property
    def is_small(self) -> bool:
        """Whether it fills under a twentieth of the cube, so that blind draws seldom hit it."""
        draws = np.random.default_rng(0).random((2000, len(self.centre)))
        return bool(self.contains(draws).mean() < 0.05)

    def contains(self, x: _Array) -> NDArray[np.bool_]:
        """Return whether each position is inside. `x` has the shape (points, dimension)."""
        return np.asarray((x @ self.matrix.T <= self.bounds).all(axis=1))

    def sample(self, n: int, rng: np.random.Generator) -> _Array:
        """Return n independent positions inside that are nearly uniform.

        Each ends a chain of hit-and-run steps (Smith, 1984) along the axes of the rounded polytope.
        """
        x = np.tile(self.centre, (n, 1))
        slack = self._offsets - x @ self._faces.T
        for _ in range(_SWEEPS):
            for direction in self._directions:
                rates = self._faces @ direction
                nearness = rates / slack.clip(min=1e-300)
                back, forth = 1 / nearness.min(axis=1), 1 / nearness.max(axis=1)
                steps = (back + rng.random(n) * (forth - back))[:, None]
                x += steps * direction
                slack -= steps * rates
        return self._pull_inside(x)

    def project(self, x: _Array, movable: NDArray[np.bool_] | None = None) -> _Array:
        """Return the nearest position inside for each of these. One that is inside stays as it is.

        With the mask `movable`, only those axes change, and a position stays outside if that is
        not enough.
        """
        axes = np.ones(x.shape[1], dtype=bool) if movable is None else movable
        axes = axes & self.matrix.any(axis=0)
        faces, offsets = _with_cube(self.matrix, self.bounds - _MARGIN)
        rows = faces[:, axes].any(axis=1)
        excess, faces = (x @ faces.T - offsets)[:, rows], faces[rows][:, axes]
        projected = x.copy()
        for index in np.flatnonzero((excess > _MARGIN / 100).any(axis=1)):
            projected[index, axes] += _shortest_step(faces, excess[index])
        projected = np.where(projected == x, x, projected.round(14)).clip(0, 1)
        return self._pull_inside(projected) if movable is None else projected

    def _pull_inside(self, x: _Array) -> _Array:
        """Move towards the centre, just far enough to be inside after rounding."""
        room = self.bounds - self.matrix @ self.centre
        reach = ((x - self.centre) @ self.matrix.T / room).max(axis=1, initial=0) * (1 + 1e-9)
        pulled = self.centre + (x - self.centre) / reach.clip(min=1)[:, None]
        return np.asarray(np.where(self.contains(x)[:, None], x, pulled).clip(0, 1))


def _shortest_step(faces: _Array, excess: _Array) -> _Array:
    """Return the shortest step with `excess + faces @ step <= 0`, or zeros if none is found.

    This is least distance programming (Lawson and Hanson, 1974), by non-negative least squares.
    """
    from scipy.optimize import nnls

    system, target = np.vstack([-faces.T, excess]), np.r_[np.zeros(faces.shape[1]), 1]
    with suppress(RuntimeError, ValueError):  # It did not converge, or a number is not finite.
        residual = system @ nnls(system, target)[0] - target
        if residual[-1] < -1e-9:
            return np.asarray(-residual[:-1] / residual[-1])
    return np.zeros(faces.shape[1])


def _with_cube(matrix: _Array, bounds: _Array) -> tuple[_Array, _Array]:
    size = matrix.shape[1]
    faces = np.vstack([matrix, np.eye(size), -np.eye(size)])
    return faces, np.concatenate([bounds, np.ones(size), np.zeros(size)])
