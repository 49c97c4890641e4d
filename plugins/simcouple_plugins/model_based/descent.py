"""Which basin the local steps work on: the best one that is not yet exhausted."""

import numpy as np

from simcouple.toolkit import Array
from simcouple_plugins.cube import Cube
from simcouple_plugins.model_based.basin import Basin
from simcouple_plugins.model_based.evidence import Evidence, Indices
from simcouple_plugins.model_based.quadratic import Step, quadratic_step

_CONVERGED = 1e-9
"""A gain that is not worth a run, as a share of the way from a typical loss to the best."""

_NARROWEST = 1e-7
_KEEP_OFF = 0.05
"""The distance from an exhausted basin, along each axis on average, at which another may lie."""

_MOST_EXHAUSTED, _MOST_CENTRES = 40, 100


class Descent:
    """`basin` is None while there are too few points, and `step` unless a quadratic fits."""

    def __init__(self, cube: Cube, is_noisy: bool) -> None:
        self._cube = cube
        self._is_noisy = is_noisy
        self._exhausted: list[tuple[Array, float]] = []
        self.basin: Basin | None = None
        self.step: Step | None = None
        self.is_at_best = True

    def update(self, evidence: Evidence, order: Indices, typical_loss: float) -> None:
        """`order` lists the runs that did not crash, the best first."""
        self.basin, self.step, self.is_at_best = None, None, False
        least_gain = _CONVERGED * abs(typical_loss - evidence.y[order[0]])
        while (centre := self._best_open(evidence, order, least_gain)) is not None:
            self.is_at_best = centre == order[0]
            basin = Basin(evidence, centre, self._cube)
            if basin.nearby.ok.sum() < len(self._cube.ranges) + 3:
                return
            step = None if self._is_noisy else quadratic_step(basin, self._cube)
            if self._is_noisy or not _is_exhausted(basin, step, least_gain):
                self.basin, self.step = basin, step
                return
            self.is_at_best = False
            if len(self._exhausted) >= _MOST_EXHAUSTED:
                return
            self._exhausted.append((basin.centre, basin.loss))

    def _best_open(self, evidence: Evidence, order: Indices, least_gain: float) -> int | None:
        if not self._exhausted:
            return int(order[0])
        centres, losses = map(np.array, zip(*self._exhausted, strict=True))
        squares = self._cube.squared_distances(evidence.x[order], centres)
        is_near = squares < _KEEP_OFF**2 * len(self._cube.ranges)
        is_better = evidence.feasible[order, None] & (
            evidence.y[order, None] < losses - 100 * least_gain
        )
        places = np.flatnonzero(~(is_near & ~is_better).any(axis=1))[:_MOST_CENTRES]
        # A run with a better one among its neighbours lies on a slope, and would only descend it.
        squares = self._cube.squared_distances(evidence.x[order[places]], evidence.x[order])
        count = min(len(order) - 1, len(self._cube.ranges) + 2)
        best_near = np.argpartition(squares, count, axis=1)[:, : count + 1].min(axis=1)
        return next(map(int, order[places[best_near >= places]]), None)


def _is_exhausted(basin: Basin, step: Step | None, least_gain: float) -> bool:
    best = np.sort(basin.nearby.y[basin.nearby.feasible])[:3]
    is_solved = step is not None and step.error < 0.01 and abs(step.gain) <= least_gain
    return basin.width < _NARROWEST or (
        len(best) == 3 and (is_solved or float(np.ptp(best)) <= least_gain)
    )
