"""Positions of ordered numbers that follow their values, so that a smooth output stays smooth.

A catalogue's steps are uneven: 2, 2.5, 3, 4, 5, 6, 8. Over the index, even an output that is
proportional to the size has a kink wherever the step changes, and a surrogate takes it for rough.
"""

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array

_MAX_UNEVENNESS = 10
"""Where one step is this many times another, the numbers are taken for labels of their order."""


class _SpacedByValue(sc.Ordered):
    """An ordered parameter whose values lie at the given rising positions."""

    _positions: Array

    def __init__(self, parameter: sc.Ordered, positions: Array) -> None:
        vars(self).update(vars(parameter), _positions=positions, default=parameter.typical)

    def from_unit(self, position: float) -> float | str | None:
        return self.choices[int(np.abs(self._positions - position).argmin())]

    def to_unit(self, value: float | str | None) -> float:
        return float(self._positions[self.choices.index(value)])


def spaced_by_value(space: sc.Space) -> sc.Space:
    """Return the same designs, with ordered numbers on a linear or a logarithmic scale."""
    spaced = {
        name: _SpacedByValue(parameter, positions)
        for name, parameter in space.free.items()
        if isinstance(parameter, sc.Ordered) and (positions := _positions(parameter)) is not None
    }
    return space.replaced(spaced) if spaced else space


def _positions(parameter: sc.Ordered) -> Array | None:
    """Return positions on the scale with the more even steps, or None if the index is as good."""
    if not all(isinstance(value, int | float) for value in parameter.choices):
        return None
    values = np.array(parameter.choices, dtype=float)
    scale = min([values, np.log(values)] if values.min() > 0 else [values], key=_unevenness)
    if not 1 + 1e-9 < _unevenness(scale) < _MAX_UNEVENNESS:
        return None
    shares = (scale - scale[0]) / (scale[-1] - scale[0])
    return np.asarray((0.5 + shares * (parameter.count - 1)) / parameter.count)


def _unevenness(values: Array) -> float:
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(values))
        return float(np.nan_to_num(steps.max() / steps.min(), nan=np.inf))
