"""The largest cluster of a design's noisy values, by DBSCAN (Ester et al., 1996) or 2-means.

The values are one-dimensional, so sorting does most of the work. That is much faster than a general
implementation, and one surface needs thousands of clusterings.
"""

from typing import Literal

import numpy as np

from simcouple.toolkit import Array

Clustering = Literal["dbscan", "k-means", "none"]

_MIN_VALUES = 4


def largest_cluster(values: Array, clustering: Clustering) -> Array:
    """Return the sorted values of the largest cluster. Of two equally large, the tighter wins."""
    ordered = np.sort(values)
    if clustering == "none" or len(ordered) < _MIN_VALUES or ordered[0] == ordered[-1]:
        return ordered
    clusters = dbscan(ordered, *density(ordered)) if clustering == "dbscan" else two_means(ordered)
    return max(clusters, key=lambda cluster: (len(cluster), -np.ptp(cluster)))


def density(ordered: Array) -> tuple[float, int]:
    """Return DBSCAN's radius and minimum neighbourhood for these sorted values.

    The neighbourhood is half of the values, and the radius is 1.5 times the median distance that it
    takes to reach so many.
    """
    least = max(3, len(ordered) // 2)
    reaches = np.partition(np.abs(ordered[:, None] - ordered), least - 1, axis=1)[:, least - 1]
    return 1.5 * float(np.median(reaches)), least


def dbscan(ordered: Array, radius: float, least: int) -> list[Array]:
    """Return the clusters of sorted values. A border value within reach of two belongs to both."""
    ends = np.searchsorted(ordered, ordered + radius, "right")
    cores = ordered[ends - np.searchsorted(ordered, ordered - radius) >= least]
    chains = np.split(cores, np.flatnonzero(np.diff(cores) > radius) + 1)
    return [ordered[(c[0] - radius <= ordered) & (ordered <= c[-1] + radius)] for c in chains]


def two_means(ordered: Array) -> list[Array]:
    """Split sorted values into the two clusters with the least sum of squares."""
    sizes, sums = np.arange(1, len(ordered)), np.cumsum(ordered - ordered.mean())[:-1]
    return np.split(ordered, [1 + int(np.argmax(sums**2 / (sizes * sizes[::-1])))])
