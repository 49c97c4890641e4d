"""Vectorized operations on points in the unit cube that stands for a space."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import simcouple as sc
from simcouple.toolkit import Array, Polytope

_MAX_NEIGHBOURS = 400
"""More neighbours than this are sampled, which trades thoroughness for time."""
_MAX_LEVELS = 10_000
"""A numeric parameter with more steps than this is treated as continuous."""
_ROUNDING = 1e-12
"""A point this far beyond a face of the polytope counts as on it."""


class UnitCube:
    """The unit cube of a space, with one axis for each free parameter.

    Arrays of points have the shape (points, dimension). `ranges` holds the indices of the axes that
    have an order, and `choices` those of the categorical ones. `conditional` maps the axes that can
    be inactive to their names. With a `polytope`, the points that it returns lie inside that.
    """

    def __init__(self, space: sc.Space, polytope: Polytope | None = None) -> None:
        self._space, self.polytope = space, polytope
        self._free = free = list(space.free.values())
        self.dimension = len(free)
        self.is_choice = np.array([is_categorical(p) for p in free], dtype=bool)
        self.choices, self.ranges = np.flatnonzero(self.is_choice), np.flatnonzero(~self.is_choice)
        self._sizes = np.array([free[axis].count for axis in self.choices.tolist()], np.intp)
        self.owners = np.concatenate([self.ranges, np.repeat(self.choices, self._sizes)])
        """The axis that each column of `embed` belongs to."""
        self.conditional = {a: n for a, n in enumerate(space.free) if space[n].when is not None}

    @cached_property
    def levels(self) -> dict[int, Array]:
        """The coordinates of the values of each discrete axis."""
        return {
            axis: np.array([p.to_unit(p.level(index)) for index in range(p.count)])
            for axis, p in enumerate(self._free)
            if p.count and (p.count <= _MAX_LEVELS or isinstance(p, sc.Choice))
        }

    @cached_property
    def widths(self) -> Array:
        """The share of each axis over which the polytope's points are spread, to scale steps by."""
        if self.polytope is None:
            return np.ones(self.dimension)
        spread = self.polytope.sample(200, np.random.default_rng(0)).std(axis=0) * 12**0.5
        return np.where(self.polytope.matrix.any(axis=0), spread.clip(max=1), 1)

    @cached_property
    def switches(self) -> list[int]:
        """The axes that may decide whether another is active."""
        space = self._space
        used = {name for formula in space.formulas() for name in formula.names}
        used |= {element for name in used for element in space.vectors.get(name, ())}
        used |= {
            other for name in used & space.solved.keys() for other in space.solved[name].weights
        }
        return [axis for axis, name in enumerate(space.free) if name in used and self.conditional]

    @cached_property
    def solved_slopes(self) -> Array:
        """The gradient of each parameter that is solved from an equality, unless it is curved."""
        free: dict[str, Any] = self._space.free
        rows = [
            [
                float(form.weights[n]) * np.ptp(p.span) if n in form.weights else 0
                for n, p in free.items()
            ]
            for form in self._space.solved.values()
            if not any(free[name].log for name in form.weights if name in free)
        ]
        return np.reshape(rows, (len(rows), self.dimension))

    def active(self, x: Array) -> NDArray[np.bool_]:
        """Return whether each coordinate's parameter is active, in the shape of `x`."""
        if not (self.conditional and len(x)):
            return np.ones(x.shape, dtype=bool)
        switches = self._rounded(x)[:, self.switches]
        _, firsts, groups = np.unique(switches, axis=0, return_index=True, return_inverse=True)
        masks = np.ones((len(firsts), self.dimension), dtype=bool)
        for mask, position in zip(masks, np.nan_to_num(x[firsts]), strict=True):
            params = self._space.from_unit(position)
            for axis, name in self.conditional.items():
                mask[axis] = self._space.is_active(name, params)
        return masks[groups.ravel()]

    def with_defaults(self, x: Array) -> Array:
        """Return the points with each inactive parameter at its default, as it is in a trial."""
        return np.where(self.active(x), x, self._defaults) if self.conditional else x

    def random(self, count: int, rng: np.random.Generator) -> Array:
        """Return uniformly drawn points. They are not snapped."""
        if self.polytope:
            return self.polytope.sample(count, rng)
        return rng.random((count, self.dimension))

    def embed(self, x: Array) -> Array:
        """Return the numeric axes, then the choices one-hot, scaled so that two lie 1 apart."""
        if not len(self.choices):
            return x
        hot = np.zeros((len(x), self._sizes.sum()))
        columns = self._sizes.cumsum() - self._sizes + self._chosen(x)
        hot[np.arange(len(x))[:, None], columns] = 0.5**0.5
        return np.hstack([x[:, self.ranges], hot])

    def snap(self, x: Array, rng: np.random.Generator | None = None) -> Array:
        """Return the nearest points that are designs of the space. `rng` breaks ties."""
        if self.polytope is None:
            return self.with_defaults(self._rounded(x))
        target = self.polytope.project(self.with_defaults(x))
        snapped = self.with_defaults(self._rounded(target))
        if (outside := ~self.is_inside(snapped)).any():
            snapped[outside] = self._repair(self.polytope, snapped[outside], target[outside], rng)
        return self.with_defaults(snapped)

    def confined(self, position: Array, rng: np.random.Generator) -> Array:
        """Return one point moved into the cube, and into the polytope if there is one."""
        return self.snap(position[None], rng)[0] if self.polytope else position.clip(0, 1)

    def is_inside(self, x: Array) -> NDArray[np.bool_]:
        """Return whether each point lies in the polytope, or on a face of it."""
        if self.polytope is None:
            return np.ones(len(x), dtype=bool)
        return np.asarray((x @ self.polytope.matrix.T <= self.polytope.bounds + _ROUNDING).all(1))

    def exchanges(self, position: Array, points: Array) -> Array:
        """Return the points that pair a move out of the polytope with one that leads back in.

        `points` differ from `position` along one axis each. On a face, these are the only steps.
        """
        blocked, moves = points[~self.is_inside(points)], points - position
        found = [np.empty((0, self.dimension))]
        for point in blocked:
            pairs = point + moves[~moves[:, point != position].any(axis=1)]
            found.append(pairs[self.is_inside(pairs)])
        return np.vstack(found)

    def neighbours(self, position: Array, rng: np.random.Generator) -> Array:
        """Return the points that differ from `position` by one step, choice or exchange."""
        moves: list[tuple[int, float]] = []
        is_active = self.active(position[None])[0]
        for axis, levels in self.levels.items():
            if not is_active[axis]:
                continue
            at = int(np.abs(levels - position[axis]).argmin())
            near = range(len(levels)) if self.is_choice[axis] else (at - 1, at + 1)
            moves += ((axis, levels[i]) for i in near if i != at and 0 <= i < len(levels))
        if len(moves) > _MAX_NEIGHBOURS:
            kept = rng.choice(len(moves), _MAX_NEIGHBOURS, replace=False)
            moves = [moves[index] for index in kept]
        points = np.tile(position, (len(moves), 1))
        points[np.arange(len(moves)), [axis for axis, _ in moves]] = [to for _, to in moves]
        if len(exchanges := self.exchanges(position, points)):
            return np.vstack([points, rng.permutation(exchanges)[:_MAX_NEIGHBOURS]])
        return points

    def within_two_steps(self, position: Array, rng: np.random.Generator) -> Array:
        """Return `position`, its neighbours, and points that combine two of their moves."""
        moves = np.vstack([position, self.neighbours(position, rng)]) - position
        first, second = np.triu_indices(len(moves))
        if len(first) > _MAX_NEIGHBOURS:
            kept = rng.choice(len(first), _MAX_NEIGHBOURS, replace=False)
            first, second = first[kept], second[kept]
        return self.snap(position + np.vstack([moves, moves[first] + moves[second]]), rng)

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
        moved = parents + steps * self.widths * rng.standard_normal(parents.shape)
        moved = np.where(self.is_choice, rng.random(parents.shape), moved)
        return self.snap(np.where(moves, moved, parents), rng)

    def squared_distances(self, x: Array, other: Array) -> Array:
        return squared_distances(self.embed(x), self.embed(other))

    @cached_property
    def _defaults(self) -> Array:
        return np.array([parameter.to_unit(parameter.typical) for parameter in self._free])

    def _rounded(self, x: Array) -> Array:
        """Return the points with each coordinate at the nearest value of its parameter."""
        rounded = x.clip(0, 1)
        rounded[:, self.choices] = (self._chosen(x) + 0.5) / self._sizes
        for axis, levels in self.levels.items():
            if not self.is_choice[axis]:
                borders = (levels[1:] + levels[:-1]) / 2
                rounded[:, axis] = levels[np.searchsorted(borders, x[:, axis])]
        return rounded

    def _repair(
        self, polytope: Polytope, x: Array, target: Array, rng: np.random.Generator | None
    ) -> Array:
        """Bring back points that rounding has taken outside, with as few steps as will do."""
        is_continuous = ~np.isin(np.arange(self.dimension), [*self.levels, *self.conditional])
        rows = polytope.matrix[:, is_continuous]
        # First step only as far as the continuous parameters cannot make up for.
        leeway = x[:, is_continuous] @ rows.T - rows.clip(max=0).sum(axis=1)
        x = self._step_inside(polytope.matrix, polytope.bounds + leeway, x, target, rng)
        x, bounds = polytope.project(x, is_continuous), np.tile(polytope.bounds, (len(x), 1))
        return self._step_inside(polytope.matrix, bounds, x, target, rng)

    def _step_inside(
        self, matrix: Array, bounds: Array, x: Array, target: Array, rng: np.random.Generator | None
    ) -> Array:
        """Move rounded points by single steps until they are inside, or no step brings them nearer.

        Of the steps that help, each point takes the one that ends closest to its `target`.
        `bounds` has a row for each point.
        """
        stepped = [axis for axis in self.levels if matrix[:, axis].any()]
        axes = np.array(stepped * 2, dtype=np.intp)
        steps = np.array([sign / len(self.levels[axis]) for sign in (-1, 1) for axis in stepped])
        effects = (matrix[:, axes] * steps).T
        rows = np.arange(len(x))
        for _ in axes:
            excess = x[rows] @ matrix.T - bounds[rows] - _ROUNDING
            after = (excess[:, None] + effects).clip(0).sum(axis=2)
            moved = x[rows][:, axes] + steps
            helps = (after < excess.clip(0).sum(axis=1)[:, None] - _ROUNDING) & (
                abs(moved - 0.5) < 0.5
            )
            costs = np.abs((moved - target[rows][:, axes]) / steps)
            costs += 1e-6 * rng.random(costs.shape) if rng else 0
            best = np.where(helps, costs, np.inf).argmin(axis=1)[helps.any(axis=1)]
            if not len(rows := rows[helps.any(axis=1)]):
                break
            x[rows, axes[best]] += steps[best]
        return self._rounded(x)

    def _chosen(self, x: Array) -> NDArray[np.intp]:
        """Return the index of the chosen value on each categorical axis."""
        return np.asarray((x[:, self.choices] * self._sizes).astype(int).clip(0, self._sizes - 1))


def is_categorical(parameter: object) -> bool:
    """Return whether a parameter's values have no order."""
    return isinstance(parameter, sc.Choice) and not isinstance(parameter, sc.Ordered)


def count_ranges(space: sc.Space) -> int:
    """Return the number of free parameters that have an order."""
    return sum(not is_categorical(parameter) for parameter in space.free.values())


def confining_polytope(problem: sc.Problem) -> Polytope | None:
    """Return the polytope of the linear conditions if it is small, or comes from an equality.

    In any other, samplers and heuristics draw again after a miss. That costs next to nothing, and
    stored studies repeat those draws when they resume.
    """
    polytope = problem.polytope
    return polytope if polytope and (polytope.is_small or problem.space.solved) else None


def squared_distances(x: Array, other: Array) -> Array:
    """Return all squared Euclidean distances, of shape (len(x), len(other))."""
    # Centring limits the rounding error between points that lie close together.
    centre = other[-1:] if len(other) else 0.0
    x, other = x - centre, other - centre
    squares = (-2 * x) @ other.T
    squares += np.einsum("ij,ij->i", x, x)[:, None]
    squares += np.einsum("ij,ij->i", other, other)
    return np.asarray(np.maximum(squares, 0, out=squares))
