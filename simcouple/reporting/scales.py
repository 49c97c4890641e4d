"""Tests for skewed values and outliers, which would distort a linear axis or a surrogate."""

import numpy as np

from simcouple.interfaces.surrogate import Array


def spans_decades(values: Array) -> bool:
    """Return whether the values need a log scale: they are positive, wide apart and mostly low."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return bool(low > 0 and high > 100 * low and high > 10 * middle)


def fences(values: Array) -> tuple[float, float]:
    """Return the limits beyond which a value is an outlier, such as a penalty or a blow-up."""
    low, high = np.quantile(values, [0.1, 0.9])
    reach = 10 * (high - low) or np.inf
    return max(values.min(), low - reach), min(values.max(), high + reach)
