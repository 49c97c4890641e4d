"""The largest cluster of a point's noisy values.

The values lie on a line, where clustering is a sort. A surface needs thousands of these.
"""

from typing import Literal

import numpy as np

from simcouple.toolkit import Array

Clustering = Literal["dbscan", "k-means", "none"]

_MIN_VALUES = 4


def largest_cluster(values: Array, clustering: Clustering) -> Array:
    ordered = np.sort(values)
    if clustering == "none" or len(ordered) < _MIN_VALUES or ordered[0] == ordered[-1]:
        return ordered
    clusters = dbscan(ordered, *density(ordered)) if clustering == "dbscan" else two_means(ordered)
    return max(clusters, key=lambda cluster: (len(cluster), -np.ptp(cluster)))


def density(ordered: Array) -> tuple[float, int]:
    """DBSCAN's radius and least neighbourhood: from the usual reach to half of the values."""
    least = max(3, len(ordered) // 2)
    reaches = np.partition(np.abs(ordered[:, None] - ordered), least - 1, axis=1)[:, least - 1]
    return 1.5 * float(np.median(reaches)), least


def dbscan(ordered: Array, radius: float, least: int) -> list[Array]:
    """A border value that two clusters reach belongs to both."""
    ends = np.searchsorted(ordered, ordered + radius, "right")
    cores = ordered[ends - np.searchsorted(ordered, ordered - radius) >= least]
    chains = np.split(cores, np.flatnonzero(np.diff(cores) > radius) + 1)
    return [ordered[(c[0] - radius <= ordered) & (ordered <= c[-1] + radius)] for c in chains]


def two_means(ordered: Array) -> list[Array]:
    """The split with the least squares, exactly."""
    sizes, sums = np.arange(1, len(ordered)), np.cumsum(ordered - ordered.mean())[:-1]
    return np.split(ordered, [1 + int(np.argmax(sums**2 / (sizes * sizes[::-1])))])
