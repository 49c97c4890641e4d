"""Grid search: a full factorial design."""

import itertools
import logging
import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Params, suggest
from simcouple_plugins.samplers.sequences import Sampler

_log = logging.getLogger("simcouple")

_Levels = Annotated[int, Field(ge=1, le=1_000_000)]


class Grid(Sampler):
    """A grid search, which runs every combination of the parameters' levels once.

    The levels of a stepped or categorical parameter are its own values.
    """

    __key_name__ = "simcouple_plugins.Grid"

    class Options(Sampler.Options):
        """The options of `grid`."""

        levels: _Levels | dict[str, _Levels] | None = None
        """The number of evenly spaced values of a continuous parameter, ends included. A table
        gives it for each parameter, and can also thin out a stepped one. Default: as many as the
        study's first budget allows.
        """

    options: Options

    def start(self) -> None:
        self._counts = self._level_counts()
        size = math.prod(self._counts.values())
        if size > self.problem.evaluations:
            _log.warning(
                "The grid has %d points, so %d evaluations scan only its first part.",
                *(size, self.problem.evaluations),
            )
        super().start()

    def points(self) -> Iterator[Params]:
        # No study gets this far along an axis, and a list of all steps might not fit in memory.
        axes = [
            dict.fromkeys(itertools.islice(self._axis(name, count), 1_000_000))
            for name, count in self._counts.items()
        ]
        typical = self.space.typical()
        for values in itertools.product(*axes):
            if self.is_new(params := typical | dict(zip(self._counts, values, strict=True))):
                yield params

    def _level_counts(self) -> dict[str, int]:
        levels, free = self.options.levels, self.space.free
        named = levels if isinstance(levels, dict) else {}
        for name in named.keys() - self.space.keys():
            raise sc.InputError(f"unknown parameter. {suggest(name, free)}", f"levels.{name}")
        known = {name: named.get(name) or parameter.count for name, parameter in free.items()}
        if not isinstance(levels, int):
            room = self.problem.evaluations / math.prod(filter(None, known.values()))
            continuous = sum(count is None for count in known.values())
            levels = max(2, int(room ** (1 / max(1, continuous)) + 1e-9))
        return {name: count or levels for name, count in known.items()}

    def _axis(self, name: str, count: int) -> Iterator[Any]:
        """Return `count` evenly spaced values of one parameter."""
        parameter = self.space[name]
        if parameter.count and count >= parameter.count:
            return map(parameter.level, range(parameter.count))
        if count == 1:
            return iter([parameter.typical])
        positions = (index / (count - 1) for index in range(count))
        if parameter.count or not isinstance(parameter, sc.Real):
            return map(parameter.from_unit, positions)
        # Remove rounding errors, so that a finer grid finds a coarser one's runs in the cache.
        return (_tidy(parameter, parameter.from_unit(position)) for position in positions)


def _tidy(parameter: sc.Real, value: float) -> float:
    """Round a value to about 12 digits of the parameter's scale."""
    scale = value if parameter.log else parameter.high - parameter.low
    return parameter.nearest(round(value, 12 - math.floor(math.log10(scale))) + 0.0)
