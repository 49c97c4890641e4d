"""Values that a plain axis or model would not do justice."""

import numpy as np

from simcouple.interfaces.surrogate import Array


def spans_decades(values: Array) -> bool:
    """Positive, with most of them near the bottom of a wide range."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return bool(low > 0 and high > 100 * low and high > 10 * middle)


def fences(values: Array) -> tuple[float, float]:
    """Beyond these a value is a penalty or a blow-up, which would flatten all the others."""
    low, high = np.quantile(values, [0.1, 0.9])
    reach = 10 * (high - low) or np.inf
    return max(values.min(), low - reach), min(values.max(), high + reach)
