"""The hypervolume and the compromise of a Pareto front, whose points are losses."""

from collections.abc import Sequence

Losses = Sequence[Sequence[float]]

_MARGIN = 0.1


def most_balanced(front: Losses) -> int:
    """Return the index of the point nearest to the ideal point, with each objective scaled."""
    scales = [(min(c), max(c) - min(c) or 1.0) for c in zip(*front, strict=True)]

    def distance(index: int) -> tuple[float, ...]:
        pairs = zip(front[index], scales, strict=True)
        return sum(((loss - low) / span) ** 2 for loss, (low, span) in pairs), *front[index]

    return min(range(len(front)), key=distance)


def reference_point(front: Losses) -> list[float]:
    """Return a reference point that lies a tenth of each objective's range beyond its worst."""
    columns = zip(*front, strict=True)
    return [max(c) + _MARGIN * (max(c) - min(c) or abs(c[0]) or 1.0) for c in columns]


def hypervolume(front: Losses, reference: Sequence[float]) -> float:
    """Return the volume that the front dominates, up to the `reference` point."""
    import moocore

    return float(moocore.hypervolume(front, ref=reference)) if front else 0.0
