"""Rank statistics for comparing optimizers. A sample is one's losses, which may be infinite."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Samples = Sequence[Sequence[float]]

ALPHA = 0.05
_RESAMPLES = 2000


def median_interval(sample: Sequence[float]) -> tuple[float, float]:
    """Return the median's 95% percentile bootstrap interval. Its ends are resampled medians."""
    rng = np.random.default_rng(0)
    medians = [
        np.median(rng.choice(sample, (100, len(sample))), axis=1) for _ in range(_RESAMPLES // 100)
    ]
    low, high = np.quantile(np.concatenate(medians), [0.025, 0.975], method="inverted_cdf")
    return float(low), float(high)


def mean_ranks(samples: Samples) -> list[float]:
    """Return each sample's rank among all on the same seed, averaged over the seeds."""
    return [float(rank) for rank in stats.rankdata(samples, axis=0).mean(axis=1)]


def kruskal_wallis(samples: Samples) -> float:
    """Return the p-value of the Kruskal-Wallis test that all samples have one distribution."""
    ranks = _pooled_ranks(samples)
    is_testable = min(ranks.shape) > 1 and np.ptp(ranks) > 0
    return float(stats.kruskal(*ranks).pvalue) if is_testable else 1.0


def conover(samples: Samples) -> NDArray[np.float64]:
    """Return the p-values of all pairs by Conover and Iman (1979), with Holm's correction."""
    ranks = _pooled_ranks(samples)
    groups, size = ranks.shape
    variance = 2 / size * ranks.var(axis=1, ddof=1).mean()
    means, raw = ranks.mean(axis=1), {}
    for pair in itertools.combinations(range(groups), 2):
        gap = abs(means[pair[0]] - means[pair[1]])
        t = gap / math.sqrt(variance) if variance else math.inf if gap else 0.0
        raw[pair] = 2 * float(stats.t.sf(t, ranks.size - groups))
    matrix, running = np.ones((groups, groups)), 0.0
    for position, (row, column) in enumerate(sorted(raw, key=raw.__getitem__)):
        running = min(1.0, max(running, (len(raw) - position) * raw[row, column]))
        matrix[row, column] = matrix[column, row] = running
    return matrix


def significance_ranks(samples: Samples) -> list[int]:
    """Return a rank for each sample that only significant differences can lower.

    Rank 1 goes to those that are not significantly worse than any other, rank 2 to such samples
    among the rest, and so on.
    """
    if kruskal_wallis(samples) >= ALPHA:
        return [1] * len(samples)
    means = _pooled_ranks(samples).mean(axis=1)
    is_worse = (conover(samples) < ALPHA) & (means[:, None] > means)
    ranks = np.zeros(len(samples), dtype=int)
    while (left := ranks == 0).any():
        ranks[left & ~is_worse[:, left].any(axis=1)] = ranks.max() + 1
    return [int(rank) for rank in ranks]


def _pooled_ranks(samples: Samples) -> NDArray[np.float64]:
    return np.asarray(stats.rankdata(np.ravel(samples)), dtype=float).reshape(len(samples), -1)
