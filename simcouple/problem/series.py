"""Time series, and the numbers that formulas take from them."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from simcouple.util.errors import SimulationError


@dataclass(frozen=True, init=False)
class Series:
    """An output that is a time series. Objectives and constraints see its last value."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, times: Iterable[float], values: Iterable[float]) -> None:
        object.__setattr__(self, "times", tuple(map(float, times)))
        object.__setattr__(self, "values", tuple(map(float, values)))
        if not self.values or len(self.times) != len(self.values):
            raise SimulationError("a series needs one time for each value, and at least one value")


def integral(series: Series) -> float:
    """Return the integral over time, by the trapezoidal rule."""
    _require_order(series)
    steps = pairwise(zip(series.times, series.values, strict=True))
    return math.fsum((t1 - t0) * (v0 + v1) / 2 for (t0, v0), (t1, v1) in steps)


def time_average(series: Series) -> float:
    """Return the mean over time, so that short steps of a solver weigh no more than they last."""
    span = series.times[-1] - series.times[0]
    total = integral(series)
    return total / span if span else math.fsum(series.values) / len(series.values)


def values_at(series: Series, times: Sequence[float]) -> list[float]:
    """Interpolate linearly. A time outside the series raises `ArithmeticError`."""
    _require_order(series)
    own, values, found = series.times, series.values, []
    slack = 1e-9 * (own[-1] - own[0])  # A solver that adds up its steps ends at 9.999999999999.
    for time in times:
        if not own[0] - slack <= time <= own[-1] + slack:
            raise ArithmeticError(
                f"the time {time:g} is outside the series, which runs from {own[0]:g} to "
                f"{own[-1]:g}"
            )
        after = min(bisect_left(own, time), len(own) - 1)
        if not after or own[after] <= time:
            found.append(values[after])
        else:
            share = (time - own[after - 1]) / (own[after] - own[after - 1])
            found.append(values[after - 1] + share * (values[after] - values[after - 1]))
    return found


def on_common_times(several: Sequence[Series]) -> tuple[Sequence[float], list[Sequence[float]]]:
    """Return all the times within the span that the series share, and their values there."""
    if all(series.times == several[0].times for series in several):
        return several[0].times, [series.values for series in several]
    start, end = max(s.times[0] for s in several), min(s.times[-1] for s in several)
    if not (times := sorted({t for series in several for t in series.times if start <= t <= end})):
        raise ArithmeticError("the series have no time in common")
    return times, [values_at(series, times) for series in several]


def _require_order(series: Series) -> None:
    if any(later < earlier for earlier, later in pairwise(series.times)):
        raise ArithmeticError("the times of the series are not in order")
