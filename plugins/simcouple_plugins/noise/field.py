"""Which points are worth modelling when the best is sought."""

import numpy as np

from simcouple_plugins.noise.sample import Sample, grain_of
from simcouple_plugins.noise.tally import Point

_HOPELESS = 8
"""A point that lies so many deviations of one run behind the leader is not modelled."""


def at_most(points: list[Point], count: int) -> list[Point]:
    """The most replicated, then the latest. Choosing by their results would pick the lucky."""
    order = sorted(range(len(points)), key=lambda n: (len(points[n].runs), n), reverse=True)
    return [points[index] for index in sorted(order[:count])]


def hopeful_points(points: list[Point]) -> list[Point]:
    """Far worse points would only make the function seem wilder than it is near the best."""
    ranked = sorted(points, key=lambda point: point.badness)
    leading = at_most(ranked[:50] + [p for p in ranked[50:] if len(p.runs) > 1], 100)
    if (deviation := _deviation(leading, points[0].objective, points)) is None:
        kept = set(ranked[: max(10, len(ranked) * 4 // 5)])
        return [point for point in points if point in kept]

    def reach(point: Point, name: str, deviation: float) -> float:
        return _HOPELESS * deviation + point.candidate.errors.get(name, 0)

    limits = [
        (limit, _deviation(leading, limit.name, points) or 0.0)
        for limit in points[0].problem.limits
    ]

    def side(point: Point, sure: bool) -> bool:
        """Whether it is feasible for sure, or at least perhaps."""
        for limit, spread in limits:
            mean, room = point.candidate.outputs[limit.name], reach(point, limit.name, spread)
            room = -2 * spread / len(point.runs) ** 0.5 if sure else room
            low, high = limit.bounds
            if not low - room <= mean <= high + room:
                return False
        return True

    name = points[0].objective
    safe = (p.badness[1] + reach(p, name, deviation) for p in points if side(p, sure=True))
    bar = min(safe, default=np.inf)
    hopeful = (p for p in points if p.badness[1] - p.candidate.errors.get(name, 0) <= bar)
    return [point for point in hopeful if side(point, sure=False)] or ranked[:1]


def _deviation(points: list[Point], name: str, everyone: list[Point]) -> float | None:
    """Of one run at a typical one of the points, if that is known."""
    sample = Sample(points, name, grain=grain_of(everyone, name))
    variances = sample.covariance.diagonal() * [len(point.runs) for point in points]
    return float(np.sqrt(np.median(variances))) if sample.freedom else None
