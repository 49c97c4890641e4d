"""Student's two-sample t-test."""

import math
from collections.abc import Sequence

import numpy as np


def t_test(first: Sequence[float], second: Sequence[float]) -> float:
    """Return the two-sided p-value for equal means, ignoring NaN. It is 1 if nothing scatters.

    Unlike SciPy's test, it accepts a sample of one value, and numbers of any magnitude.
    """
    from scipy.special import stdtr

    one, other = ([v for v in values if not math.isnan(v)] for values in (first, second))
    if not (one and other) or (freedom := len(one) + len(other) - 2) < 1:
        return 1.0
    size = max(map(abs, one + other)) or 1.0
    a, b = np.divide(one, size), np.divide(other, size)
    variance = (len(a) * a.var() + len(b) * b.var()) / freedom
    if not (error := math.sqrt(variance * (1 / len(a) + 1 / len(b)))):
        return 1.0
    return float(2 * stdtr(freedom, -abs(a.mean() - b.mean()) / error))
