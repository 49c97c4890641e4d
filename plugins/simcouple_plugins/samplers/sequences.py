"""The base class of samplers, with random search and the Sobol sequence."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from itertools import islice

import simcouple as sc
from simcouple.toolkit import Params
from simcouple_plugins.samplers.support_points import spread_inside

_MAX_MISSES = 5000
"""After this many known or forbidden points in a row, a sequence counts as used up."""


class Sampler(sc.Optimizer):
    """An optimizer that hands out a fixed sequence, whatever the workers and the outputs."""

    @abstractmethod
    def points(self) -> Iterator[Params]:
        """Yield the sequence. Each design must be new at the moment when it is drawn."""

    def start(self) -> None:
        self._points = self.points()

    def ask(self, n: int) -> Iterator[Params]:
        return islice(self._points, n)

    def from_positions(self, positions: Iterable[Iterable[float]]) -> Iterator[Params]:
        """Yield the new designs among `positions`, then random ones once those run out."""
        misses = 0
        for position in spread_inside(positions, self.problem, self.rng):
            params = self.space.from_unit(position)
            misses = 0 if self.is_new(params) else misses + 1
            if not misses:
                yield params
            elif misses > _MAX_MISSES + self.history.count:
                break
        yield from iter(self.random_point, None)


class RandomSearch(Sampler):
    """Independent uniform samples: the baseline that any other optimizer has to beat."""

    __key_name__ = "simcouple_plugins.RandomSearch"

    def points(self) -> Iterator[Params]:
        return iter(self.random_point, None)


class Sobol(Sampler):
    """A scrambled Sobol sequence, which covers the space evenly wherever the study stops."""

    __key_name__ = "simcouple_plugins.Sobol"

    def points(self) -> Iterator[Params]:
        return self.from_positions(self._positions() if self.space.dimension else ())

    def _positions(self) -> Iterator[list[float]]:
        from scipy.stats import qmc

        sequence = qmc.Sobol(self.space.dimension, rng=self.rng)
        while True:
            yield from sequence.random(256).tolist()
