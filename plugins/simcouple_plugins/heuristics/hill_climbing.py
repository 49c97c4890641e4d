"""Hill climbing along one parameter at a time."""

import itertools
from collections.abc import Hashable, Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Params, point_key
from simcouple_plugins.nondominated_sorting import require_one_objective, sort_key
from simcouple_plugins.unit_cube import UnitCube, confining_polytope, is_categorical

_Move = tuple[str, int]
"""A parameter's name, and a number of steps along it or through its choices."""

_MAX_REACH = 1000
"""Spare workers look at most this many steps ahead."""


class HillClimbing(sc.Optimizer):
    """Hill climbing, which steps along one parameter while that helps and then tries the next.

    It first raises each parameter and then lowers each. Spare workers try the other neighbours, and
    designs further along the same lines. At a local optimum it restarts from a random design.

    On a face of the linear conditions' polytope, it slides along the face, or pairs two steps.
    """

    __key_name__ = "simcouple_plugins.HillClimbing"

    class Options(sc.Optimizer.Options):
        """The options of `hill-climbing`."""

        step: float = Field(0.05, gt=0, le=1)
        """The step of a parameter that has none of its own, as a share of its range."""
        patience: int | None = Field(None, ge=1)
        """A climb ends after this many neighbours in a row are no better. Default: all of them."""
        directions: Literal["both", "up"] = "both"
        """With `up`, parameters are only ever raised."""
        restarts: int | None = Field(None, ge=0)
        """The number of restarts. Default: until the budget is spent."""

    options: Options

    def start(self) -> None:
        require_one_objective(self.problem)
        free = self.space.free
        counts = {n: (p.count or 0) if is_categorical(p) else 2 for n, p in free.items()}
        self._moves = [(name, steps) for name in free for steps in range(1, counts[name])]
        if self.options.directions == "both":
            self._moves += [(n, -1) for n, p in free.items() if not is_categorical(p)]
        self._cube = UnitCube(self.space, confining_polytope(self.problem))
        self._rings: dict[int, list[Params]] = {}
        self._rings_at: Hashable = None
        self._results: dict[Hashable, sc.Trial] = {}
        self._here: Params | None = None
        self._turn = 0
        self._climbs = 0
        self._began = 0

    def tell(self, trial: sc.Trial) -> None:
        self._results.setdefault(point_key(trial.params), trial)
        if self._here is None and not self._climbs:
            self._here = trial.params  # This is the user's starting design.
        elif self._here is not None and trial.number >= self._began and self._is_better(trial):
            self._move_to(trial.params)

    def ask(self, n: int) -> Iterator[Params]:
        return itertools.islice(iter(self._next, None), n)

    def _next(self) -> Params | None:
        if not self._climbs:
            self._climbs = 1
            self._here = self._here or next((t.params for t in self.history.running.values()), None)
        elif self._here is not None and self._is_local_optimum():
            self._here, self._climbs, self._began = None, self._climbs + 1, self.history.count
        if self.options.restarts is not None and self._climbs > self.options.restarts + 1:
            return None
        if self._here is None:
            self._here, self._turn = self._fresh_start(), 0
            return self._here
        for reach in range(1, _MAX_REACH):
            ring = self._neighbours(reach)
            if new := next(filter(self.is_new, ring), None):
                return new
            if not ring:
                break
        return self.random_point()

    def _fresh_start(self) -> Params | None:
        if (params := self.random_point()) is None:
            return None
        tidied = self.space.from_unit(map(_tidy, self.space.to_unit(params)))
        return tidied if self.is_new(tidied) else params

    def _neighbours(self, reach: int) -> list[Params]:
        """Return the designs `reach` steps away, beginning with the move that helped last."""
        assert self._here is not None
        if (key := (point_key(self._here), self._turn)) != self._rings_at:
            self._rings, self._rings_at = {}, key
        if reach not in self._rings:
            moves, ring = self._moves[self._turn :] + self._moves[: self._turn], []
            for name, steps in itertools.islice(moves, self.options.patience):
                value = self._moved(name, steps, reach)
                if value and self.space.is_active(name, self._here):
                    ring.append(self.space.complete(self._here | {name: value[0]}))
            self._rings[reach] = self._confined(ring, reach) if self._cube.polytope else ring
        return self._rings[reach]

    def _confined(self, ring: list[Params], reach: int) -> list[Params]:
        """Return the neighbours, with those outside the polytope replaced by designs inside."""
        assert self._here is not None
        cube, here = self._cube, np.array(self.space.to_unit(self._here))
        points = np.reshape([self.space.to_unit(params) for params in ring], (-1, cube.dimension))
        is_inside = cube.is_inside(points) & np.array([*map(self.problem.allows, ring)], dtype=bool)
        designs = list(itertools.compress(ring, is_inside))
        others = cube.snap(points[~is_inside])
        if reach == 1 and cube.levels:
            others = np.vstack([others, cube.exchanges(here, points)])
        moved = others[np.abs(others - here).max(axis=1, initial=0) > 1e-8]
        return designs + [self.space.from_unit(map(_tidy, point)) for point in moved.tolist()]

    def _moved(self, name: str, steps: int, reach: int) -> tuple[Any] | None:
        """Return a parameter's moved value in a tuple, or None if it cannot move so far."""
        assert self._here is not None
        parameter, value = self.space[name], self._here[name]
        if isinstance(parameter, sc.Ordered):
            index = parameter.choices.index(value) + steps * reach
            return (parameter.level(index),) if 0 <= index < parameter.count else None
        if isinstance(parameter, sc.Choice):
            index = (parameter.choices.index(value) + steps) % parameter.count
            return (parameter.level(index),) if reach == 1 else None
        assert isinstance(parameter, sc.Real | sc.Integer)
        if parameter.step:
            moved = parameter.nearest(value + steps * reach * parameter.step)
            before = parameter.nearest(value + steps * (reach - 1) * parameter.step)
        else:
            moved, before = (
                parameter.from_unit(_tidy(parameter.to_unit(value) + steps * n * self.options.step))
                for n in (reach, reach - 1)
            )
        return None if moved == before else (moved,)

    def _is_local_optimum(self) -> bool:
        """Move on to better known neighbours, then return whether all neighbours are known."""
        while self._here is not None and point_key(self._here) in self._results:
            ring = [point for point in self._neighbours(1) if self.problem.allows(point)]
            known = [self._results.get(point_key(point)) for point in ring]
            better = next((trial for trial in known if trial and self._is_better(trial)), None)
            if better is None:
                return all(known)
            self._move_to(better.params)
        return False

    def _is_better(self, trial: sc.Trial) -> bool:
        assert self._here is not None
        current = self._results.get(point_key(self._here))
        return trial.ok and (current is None or sort_key(trial) < sort_key(current))

    def _move_to(self, params: Params) -> None:
        """Make `params` the current design, and try the same move first from there."""
        assert self._here is not None
        changed = [name for name in self.space.free if params[name] != self._here[name]]
        if len(changed) == 1:
            [name] = changed
            parameter = self.space[name]
            is_lower = parameter.to_unit(params[name]) < parameter.to_unit(self._here[name])
            is_down = is_lower and not is_categorical(parameter)
            move: _Move = (name, -1 if is_down else 1)
            self._turn = self._moves.index(move) if move in self._moves else self._turn
        self._here = params


def _tidy(position: float) -> float:
    """Round a coordinate, so that a step forth and a step back return to the same design."""
    return round(position, 12)
