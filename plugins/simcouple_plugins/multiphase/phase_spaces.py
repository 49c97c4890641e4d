"""The spaces of a multiphase search: coarse and wide at first, fine and narrow at the end."""

from dataclasses import replace
from typing import Any

import simcouple as sc
from simcouple.toolkit import Params

_MIN_LEVELS = 3
"""A stepped parameter keeps at least this many values in the coarsest phase."""


def phase_space(space: sc.Space, phase: int, phases: int, centre: Params | None) -> sc.Space:
    """Return the space of one phase, counted from 0.

    Its steps pass through `centre`. Without a centre, it spans the whole range of each parameter.
    A parameter that is inactive at the centre has no good value yet, and keeps its whole range.
    """
    parameters: dict[str, Any] = {}
    for name, parameter in space.free.items():
        if centre and not space.is_active(name, centre):
            continue
        if isinstance(parameter, sc.Real | sc.Integer):
            zoom = _on_steps if parameter.step else _continuous
            parameters[name] = zoom(parameter, phase, phases, centre[name] if centre else None)
        elif isinstance(parameter, sc.Ordered):
            at = parameter.choices.index(centre[name]) if centre else None
            kept = _on_steps(sc.Integer(0, parameter.count - 1), phase, phases, at)
            values = parameter.choices[kept.low : kept.high + 1 : kept.step]
            parameters[name] = sc.Ordered(values, unit=parameter.unit, when=parameter.when)
    return space.replaced(parameters)


def _continuous(parameter: Any, phase: int, phases: int, centre: float | None) -> Any:
    """Return a continuous parameter whose range is halved `phase` times around the centre."""
    if centre is None:
        return parameter
    width = 0.5**phase
    start = min(max(parameter.to_unit(centre) - width / 2, 0), 1 - width)
    low, high = parameter.from_unit(start), parameter.from_unit(start + width)
    return replace(parameter, low=min(low, centre), high=max(high, centre), default=None)


def _on_steps(parameter: Any, phase: int, phases: int, centre: float | None) -> Any:
    """Return a stepped parameter with this phase's step and range.

    A parameter with few steps cannot start as coarse as the others, so its halving begins later.
    """
    last = parameter.count - 1
    depth = min(phases - 1, max(0, (last // (_MIN_LEVELS - 1)).bit_length() - 1))
    coarseness = min(phases - 1 - phase, depth)
    stride = 2**coarseness
    at = 0 if centre is None else round((centre - parameter.low) / parameter.step)
    width = last if centre is None else last >> (depth - coarseness)
    start = min(max(at - width // 2, 0), last - width)
    first = at - (at - start) // stride * stride
    final = at + (start + width - at) // stride * stride
    bounds = {"low": parameter.level(first), "high": parameter.level(final)}
    return replace(parameter, **bounds, step=parameter.step * stride, default=None)
