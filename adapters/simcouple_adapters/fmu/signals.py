"""The reduction of a variable's values over time to an output."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

import simcouple as sc
from simcouple.toolkit import Array

_SERIES_POINTS = 2000


class Signal(sc.Options):
    """One of the simulator's `outputs`: a variable of the FMU, and how it is reduced over time."""

    __key_name__ = "simcouple_adapters.Signal"

    variable: str | None = None
    """Any of the FMU's variables; an array gives an output for each element. Default: its name."""
    reduce: Literal["last", "min", "max", "peak", "mean", "rms", "integral", "area"] = "last"
    """last, min, max, mean, rms or integral over time; peak and area are the max and the integral
    of the absolute value."""
    after: float | None = None
    """Leave out the time before this."""
    series: bool = False
    """Keep the whole course, thinned to 2,000 points. Objectives see its last value."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.series and self.reduce != "last":
            raise sc.InputError("cannot also be reduced. Make that another output.", "series")
        return self

    def read(self, times: Array, values: Array) -> float | sc.Series:
        if self.after is not None and self.after > times[0]:
            later = times > self.after
            if not later.any():
                raise sc.SimulationError(f"the simulation ended before the time {self.after:g}")
            first = np.interp(self.after, times, values)
            times, values = np.r_[self.after, times[later]], np.r_[first, values[later]]
        if self.series:
            kept = np.unique(np.linspace(0, len(times) - 1, _SERIES_POINTS).round().astype(int))
            return sc.Series(times[kept], values[kept])
        span = times[-1] - times[0]
        reductions: dict[str, Callable[[], Any]] = {
            "last": lambda: values[-1],
            "min": values.min,
            "max": values.max,
            "peak": lambda: abs(values).max(),
            "mean": lambda: np.trapezoid(values, times) / span,
            "rms": lambda: np.sqrt(np.trapezoid(values**2, times) / span),
            "integral": lambda: np.trapezoid(values, times),
            "area": lambda: np.trapezoid(abs(values), times),
        }
        return float(reductions[self.reduce]())
