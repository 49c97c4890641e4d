"""Optimizers that fill the space and ignore the results."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from itertools import islice

import simcouple as sc
from simcouple.toolkit import Params

_MAX_MISSES = 5000


class Sampler(sc.Optimizer):
    """Hands out a fixed sequence of points, so neither workers nor results can change it."""

    @abstractmethod
    def points(self) -> Iterator[Params]:
        """The sequence. Each point must be new at the moment when it is drawn."""

    def start(self) -> None:
        self._points = self.points()

    def ask(self, n: int) -> Iterator[Params]:
        return islice(self._points, n)

    def from_positions(self, positions: Iterable[Iterable[float]]) -> Iterator[Params]:
        """The new points among an endless design's; random ones once it finds no more."""
        misses = 0
        for position in positions:
            params = self.space.from_unit(position)
            misses = 0 if self.is_new(params) else misses + 1
            if not misses:
                yield params
            elif misses > _MAX_MISSES + self.history.count:
                break
        yield from iter(self.random_point, None)


class RandomSearch(Sampler):
    """Independent uniform points: the baseline that any other optimizer has to beat."""

    __key_name__ = "simcouple_plugins.RandomSearch"

    def points(self) -> Iterator[Params]:
        return iter(self.random_point, None)


class Sobol(Sampler):
    """A scrambled Sobol sequence: even coverage, wherever the study stops."""

    __key_name__ = "simcouple_plugins.Sobol"

    def points(self) -> Iterator[Params]:
        return self.from_positions(self._positions() if self.space.dimension else ())

    def _positions(self) -> Iterator[list[float]]:
        from scipy.stats import qmc

        sequence = qmc.Sobol(self.space.dimension, rng=self.rng)
        while True:
            yield from sequence.random(256).tolist()
