"""Where on one parameter's axis to sample next."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from simcouple.toolkit import Array
from simcouple_plugins.gds.splines import Surface

Sampler = Literal["gradient", "uniform", "random"]

_NARROWEST = 1 / 200


def next_positions(
    sampler: Sampler, taken: Array, surfaces: Mapping[str, Surface], rng: np.random.Generator
) -> list[float]:
    """The most wanted first. `taken` are the sorted positions that are sampled or being sampled."""
    if sampler == "random":
        return list(rng.random(50).tolist())
    worth = np.diff(taken)
    if sampler == "gradient":
        bends = np.max([_bends(surface, taken) for surface in surfaces.values()], axis=0)
        # Where the spline is straight, the widest gap; and a kink is not halved for ever.
        worth = (bends + 1e-6 * worth) * (worth > _NARROWEST)
    middles = (taken[1:] + taken[:-1]) / 2
    return [float(middles[i]) for i in np.argsort(-worth, kind="stable") if worth[i]]


def _bends(surface: Surface, taken: Array) -> Array:
    """How much the gradient changes between neighbouring samples, at the time when that is most."""
    gradients = surface.value(taken, surface.times, by=(1, 0))
    return np.asarray(
        np.abs(np.diff(gradients, axis=0)).max(axis=1) / (np.ptp(surface.centres) or 1)
    )
