"""Optimal computing budget allocation, OCBA (Chen, Lin, Yücesan and Chick, 2000)."""

import numpy as np

from simcouple.toolkit import Array


def shares(gaps: Array, variances: Array, best: int) -> Array:
    """Return each design's share of all replications.

    `gaps` are the designs' distances from the mean of design `best`. Ties and zero variances are
    allowed.
    """
    if len(gaps) == 1:
        return np.ones(1)
    variances = variances + (1e-12 * variances.max() or 1.0)
    ratios = variances / np.maximum(gaps**2, 1e-6 * variances.max())
    ratios[best] = 0
    ratios /= ratios.max()
    ratios[best] = np.sqrt(np.sum(ratios**2 * (variances[best] / variances)))
    return np.asarray(ratios / ratios.sum())


def allocate(wanted: Array, counts: Array, budget: int) -> list[int]:
    """Assign `budget` more replications, each to the design that is furthest below its share."""
    counts, chosen = counts.astype(float), []
    for _ in range(budget):
        chosen.append(int(np.argmax(wanted * (counts.sum() + 1) - counts)))
        counts[chosen[-1]] += 1
    return chosen
