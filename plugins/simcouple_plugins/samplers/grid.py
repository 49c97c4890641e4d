"""Grid search: a full factorial design."""

import itertools
import logging
import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Params, point_key, suggest
from simcouple_plugins.samplers.pruned_grid import PrunedGrid, needs_pruning
from simcouple_plugins.samplers.sequences import Sampler

_log = logging.getLogger("simcouple")

_Levels = Annotated[int, Field(ge=1, le=1_000_000)]

_MAX_DEFAULT_LEVELS, _MAX_PRUNED_AXES = 1000, 400
"""A pruned grid's most levels by default, and its most parameters (it recurses for each)."""
_MAX_MISSES = 20_000
"""Counting a pruned grid's designs gives up after this many combinations that are none."""


class Grid(Sampler):
    """A grid search, which runs every combination of the parameters' levels once.

    The levels of a stepped or categorical parameter are its own values. Combinations that break a
    linear condition, or differ only in an inactive parameter, are left out.
    """

    __key_name__ = "simcouple_plugins.Grid"

    class Options(Sampler.Options):
        """The options of `grid`."""

        levels: _Levels | dict[str, _Levels] | None = None
        """The number of evenly spaced values of a continuous parameter, ends included. A table
        gives it for each parameter or vector, and can also thin out a stepped one. Default: as many
        as the study's first budget allows.
        """

    options: Options

    def start(self) -> None:
        self._counts = self._level_counts()
        self._is_pruned = needs_pruning(self.problem) and len(self._counts) <= _MAX_PRUNED_AXES
        if self._is_pruned:
            self._fit_pruned_grid()
        elif (size := math.prod(self._counts.values())) > self.problem.evaluations:
            _log.warning(
                "The grid has %d points, so %d evaluations scan only its first part.",
                *(size, self.problem.evaluations),
            )
        super().start()

    def points(self) -> Iterator[Params]:
        axes = self._axes(self._counts)
        if self._is_pruned:
            return filter(self.is_new, filter(None, PrunedGrid(self.problem, axes)))
        typical, combinations = self.space.typical(), itertools.product(*axes.values())
        designs = (typical | dict(zip(axes, values, strict=True)) for values in combinations)
        return filter(self.is_new, map(self.space.complete, designs))

    def _axes(self, counts: dict[str, int]) -> dict[str, list[Any]]:
        # No study gets this far along an axis, and a list of all steps might not fit in memory.
        return {
            name: list(dict.fromkeys(itertools.islice(self._axis(name, count), 1_000_000)))
            for name, count in counts.items()
        }

    def _fit_pruned_grid(self) -> None:
        """Give a pruned grid as many levels as the budget allows, and refuse one that is empty."""
        budget, given = self.problem.evaluations, self._given_counts()
        if None in given.values() and not isinstance(self.options.levels, int):
            low = max(self._counts[name] for name, count in given.items() if count is None)
            high = _MAX_DEFAULT_LEVELS
            while low < high:  # It doubles the levels until they are too many, and then bisects.
                levels = min(2 * low, (low + high + 1) // 2)
                counts = {name: count or levels for name, count in given.items()}
                size, is_all = self._pruned_size(counts)
                if is_all and size <= budget:
                    low, self._counts = levels, counts
                else:
                    high = levels - 1
        size, is_all = self._pruned_size(self._counts)
        if not size:
            raise sc.InputError(
                "the grid finds no design that meets the conditions on the parameters. Give other "
                'levels, or use "sobol", which samples where the conditions hold.',
                "levels",
            )
        if size > budget:
            _log.warning(
                "The grid has more than %d designs, so the evaluations scan only its first part.",
                budget,
            )

    def _pruned_size(self, counts: dict[str, int]) -> tuple[int, bool]:
        """Count a pruned grid's designs, up to one above the budget. Also return if that is all."""
        found, budget = set(), self.problem.evaluations
        for tried, params in enumerate(PrunedGrid(self.problem, self._axes(counts))):
            if params and self.problem.allows(params):
                found.add(point_key(params))
            if len(found) > budget or tried - len(found) > _MAX_MISSES:
                return len(found), False
        return len(found), True

    def _given_counts(self) -> dict[str, int | None]:
        """Return the numbers of levels that the table of `levels` or the parameters' steps give."""
        levels, free, vectors = self.options.levels, self.space.free, self.space.vectors
        named = levels if isinstance(levels, dict) else {}
        for name in named.keys() - self.space.keys() - vectors.keys():
            raise sc.InputError(f"unknown parameter. {suggest(name, free)}", f"levels.{name}")
        named = {e: count for name, count in named.items() for e in vectors.get(name, ())} | named
        return {name: named.get(name) or parameter.count for name, parameter in free.items()}

    def _level_counts(self) -> dict[str, int]:
        levels, known = self.options.levels, self._given_counts()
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
