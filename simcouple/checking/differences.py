"""Deciding whether two designs gave different outputs, with or without noise."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from simcouple.contracts.outcome import Outcome

Measure = tuple[str, str]
"""An output's name, and which number of it is meant. A series has several."""

_ROUNDING = 1e-13
_FALSE_ALARM = 0.002
"""The probability that one comparison takes noise for an effect."""


def varying(outcomes: Iterable[Outcome], tolerance: float = _ROUNDING) -> set[str]:
    """The outputs that are not the same in all these runs, within a relative `tolerance`."""
    columns = _columns(list(outcomes))
    return {name for (name, _), values in columns.items() if not _is_constant(values, tolerance)}


def changed(one: Sequence[Outcome], other: Sequence[Outcome], is_random: bool) -> set[str]:
    """The outputs that differ between the runs of two designs, by more than their scatter.

    This is Student's two-sample test with Bonferroni's correction. The counts of a model that
    `is_random` can coincide by chance, so there a single run that stands apart proves nothing.
    """
    columns = _columns([*one, *other])
    unequal = {key: values for key, values in columns.items() if not _is_constant(values)}
    found = set()
    for (name, _), values in unequal.items():
        first, second = values[: len(one)], values[len(one) :]
        if _is_constant(first) and _is_constant(second):
            is_different = not is_random or min(len(first), len(second)) > 2
        else:
            is_different = _p_value(first, second) < _FALSE_ALARM / len(unequal)
        if is_different:
            found.add(name)
    return found


def scatter(outcomes: Sequence[Outcome]) -> dict[str, float]:
    """The standard deviation of each output that varies between these runs."""
    names = varying(outcomes)
    return {
        name: float(np.std(values, ddof=1))
        for name in outcomes[0].outputs
        if name in names
        and len(values := [o.outputs[name] for o in outcomes if name in o.outputs]) > 1
    }


def _columns(outcomes: list[Outcome]) -> dict[Measure, list[float]]:
    """Each measure's value in each run, with NaN where a run lacks it."""
    rows = [_measures(outcome) for outcome in outcomes]
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key, math.nan) for row in rows] for key in keys}


def _measures(outcome: Outcome) -> dict[Measure, float]:
    measures = {(name, "value"): value for name, value in outcome.outputs.items()}
    for name, series in outcome.series.items():
        # Uneven weights notice a peak that only moves.
        weights = 2 + np.sin(np.arange(len(series.values)))
        measures[name, "values"] = float(np.average(series.values, weights=weights))
        measures[name, "times"] = float(np.average(series.times, weights=weights))
    return measures


def _is_constant(values: list[float], tolerance: float = _ROUNDING) -> bool:
    return all(map(math.isnan, values)) or all(
        math.isclose(value, values[0], rel_tol=tolerance) for value in values
    )


def _p_value(first: list[float], second: list[float]) -> float:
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
