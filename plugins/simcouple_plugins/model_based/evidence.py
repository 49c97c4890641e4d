"""A study's results as arrays."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

import simcouple as sc
from simcouple.toolkit import Array

Indices = NDArray[np.intp]

_LARGEST = 1e150
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class Evidence:
    """A row for each run. `y` is the loss, NaN for a crash; `noise` its variance where known.

    `excess` has a column for each bound on an output, positive where it is broken.
    """

    x: Array
    y: Array
    noise: Array
    excess: Array

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Indices | NDArray[np.bool_]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def ok(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.y)

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return np.asarray(self.ok & (self.excess <= 0).all(axis=1))

    def ranked(self) -> Indices:
        """Feasible runs by their loss, then the others by how far they miss, then crashes."""
        spread = np.abs(self.excess[self.ok]).mean(axis=0) if self.ok.any() else 1.0
        missed = (self.excess.clip(0) / (spread + 1e-300)).sum(axis=1)
        return np.lexsort((self.y, missed, ~self.ok))

    def at_most(self, count: int) -> Self:
        """The best half, and a sample of the rest that changes little as results arrive.

        Of the many points at the end of a descent, few tell a model anything new.
        """
        if len(self) <= count:
            return self
        ranked = self.ranked()
        cells = np.round(self.x[ranked] * 200) @ np.sqrt(np.arange(2, self.x.shape[1] + 2) + 0.5)
        is_repeat = np.ones(len(self), dtype=bool)
        is_repeat[np.unique(cells, return_index=True)[1]] = is_repeat[: count // 8] = False
        lots = 1 + ranked * _GOLDEN % 1 + is_repeat
        lots[np.flatnonzero(~is_repeat)[: count // 2]] = 0
        return self[np.sort(ranked[np.argsort(lots)[:count]])]


class Collector:
    """Gathers the evidence for a problem, with positions in `space`."""

    def __init__(self, problem: sc.Problem, space: sc.Space) -> None:
        self._space = space
        self._objective = problem.objectives[0].name if problem.objectives else None
        self._bounds = [
            (limit.name, 1 if side == "max" else -1, bound)
            for limit in problem.limits
            for side, bound in limit.describe().items()
        ]
        self._table = np.empty((64, space.dimension + 2 + len(self._bounds)))
        self.count = 0

    def add(self, trial: sc.Trial) -> None:
        if trial.fidelity:
            return
        if self.count == len(self._table):
            self._table = np.vstack([self._table, self._table])
        row = [np.nan, 0.0, *(0.0 for _ in self._bounds)]
        if trial.ok:
            error = trial.errors.get(self._objective or next(iter(trial.outputs)), 0.0)
            excess = (sign * (trial.outputs[name] - bound) for name, sign, bound in self._bounds)
            row = [trial.loss, min(error, _LARGEST) ** 2, *excess]
        self._table[self.count] = [*self._space.to_unit(trial.params), *row]
        self.count += 1

    def evidence(self) -> Evidence:
        x, rest = np.hsplit(self._table[: self.count], [self._space.dimension])
        rest = rest.clip(-_LARGEST, _LARGEST)
        return Evidence(x.copy(), rest[:, 0], rest[:, 1], rest[:, 2:])
