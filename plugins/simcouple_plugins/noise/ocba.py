"""Optimal computing budget allocation, after Chen, Lin, Yücesan and Chick."""

import numpy as np

from simcouple.toolkit import Array


def shares(gaps: Array, variances: Array, best: int) -> Array:
    """Of all runs, for points that lie so far behind the best. Ties and exact points are fine."""
    if len(gaps) == 1:
        return np.ones(1)
    variances = variances + (1e-12 * variances.max() or 1.0)
    ratios = variances / np.maximum(gaps**2, 1e-6 * variances.max())
    ratios[best] = 0
    ratios /= ratios.max()
    ratios[best] = np.sqrt(np.sum(ratios**2 * (variances[best] / variances)))
    return np.asarray(ratios / ratios.sum())


def allocate(wanted: Array, counts: Array, runs: int) -> list[int]:
    """Each further run goes to the point that is furthest below its share."""
    counts, chosen = counts.astype(float), []
    for _ in range(runs):
        chosen.append(int(np.argmax(wanted * (counts.sum() + 1) - counts)))
        counts[chosen[-1]] += 1
    return chosen
