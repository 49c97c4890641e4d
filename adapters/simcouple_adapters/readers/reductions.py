"""The reduction of many numbers to one, in a single pass. Only the median keeps them all."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator


def _median(values: Iterator[float]) -> float:
    import numpy as np

    return float(np.median(np.fromiter(values, float), overwrite_input=True))


_REDUCTIONS: dict[str, Callable[[Iterator[float]], float]] = {
    "mean": statistics.fmean,
    "median": _median,
    "min": min,
    "max": max,
    "sum": math.fsum,
    "rms": lambda values: math.sqrt(statistics.fmean(value * value for value in values)),
    "std": statistics.pstdev,
}


def reduce_numbers(how: str, numbers: Iterable[float]) -> float:
    """Return the reduction called `how`, such as "mean".

    All the numbers are consumed even for "first", so that an unreadable one is never overlooked.
    """
    values = iter(numbers)
    if how in ("first", "last"):
        first = next(values)
        rest = deque(values, maxlen=1)
        return rest[0] if rest and how == "last" else first
    # A NaN in the middle of a column must not vanish in a minimum or a median.
    not_finite: list[float] = []

    def finite() -> Iterator[float]:
        for value in values:
            if not (is_finite := math.isfinite(value)) and not not_finite:
                not_finite.append(value)
            yield value if is_finite else 0.0

    result = _REDUCTIONS[how](finite())
    return not_finite[0] if not_finite else result
