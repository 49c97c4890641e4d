"""Screening: the subset of designs that could still be the best."""

import numpy as np

from simcouple_plugins.noise.replication_table import Design
from simcouple_plugins.noise.sample_means import SampleMeans, resolution_of

_SCREENING_DEVIATIONS = 8
"""A design is screened out if it lies this many standard deviations of one trial behind the leader.
Fewer would give a better fit near the best, but risk losing an unlucky winner.
"""


def at_most(designs: list[Design], count: int) -> list[Design]:
    """Return up to `count` designs: the most replicated, then the latest.

    Choosing them by their outputs would favour the lucky ones.
    """
    order = sorted(range(len(designs)), key=lambda n: (len(designs[n].trials), n), reverse=True)
    return [designs[index] for index in sorted(order[:count])]


def screen_designs(designs: list[Design]) -> list[Design]:
    """Return the designs that could be feasible and the best.

    Far worse designs would make the posterior's function look rougher than it is near the best.
    """
    ranked = sorted(designs, key=lambda design: design.sort_key)
    leading = at_most(ranked[:50] + [d for d in ranked[50:] if len(d.trials) > 1], 100)
    if (deviation := _deviation(leading, designs[0].objective, designs)) is None:
        kept = set(ranked[: max(10, len(ranked) * 4 // 5)])
        return [design for design in designs if design in kept]

    def reach(design: Design, name: str, deviation: float) -> float:
        return _SCREENING_DEVIATIONS * deviation + design.candidate.errors.get(name, 0)

    limits = designs[0].problem.limits
    spreads = [_deviation(leading, limit.name, designs) or 0.0 for limit in limits]

    def is_feasible(design: Design, sure: bool) -> bool:
        """Return whether the design is surely feasible or, without `sure`, possibly so."""
        for limit, spread in zip(limits, spreads, strict=True):
            mean, room = design.candidate.outputs[limit.name], reach(design, limit.name, spread)
            room = -2 * spread / len(design.trials) ** 0.5 if sure else room
            low, high = limit.bounds
            if not low - room <= mean <= high + room:
                return False
        return True

    name = designs[0].objective
    safe = (d.sort_key[1] + reach(d, name, deviation) for d in designs if is_feasible(d, sure=True))
    cutoff = min(safe, default=np.inf)
    screened = (d for d in designs if d.sort_key[1] - d.candidate.errors.get(name, 0) <= cutoff)
    return [design for design in screened if is_feasible(design, sure=False)] or ranked[:1]


def _deviation(designs: list[Design], name: str, all_designs: list[Design]) -> float | None:
    """Return the standard deviation of one trial at a typical design, or None if it is unknown."""
    sample = SampleMeans(designs, name, resolution=resolution_of(all_designs, name))
    variances = sample.covariance.diagonal() * [len(design.trials) for design in designs]
    return float(np.sqrt(np.median(variances))) if sample.freedom else None
