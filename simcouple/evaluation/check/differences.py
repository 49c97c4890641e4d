"""Tests of whether two designs gave different outputs, with or without noise."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from simcouple.interfaces.outcome import Outcome
from simcouple.stats.t_test import t_test

Measure = tuple[str, str]
"""An output's name, and the name of one number that describes it. A series has several."""

_ROUNDING = 1e-13
_SIGNIFICANCE = 0.002
"""The significance level of one comparison. A lower one misses more of the small effects."""


def varying(outcomes: Iterable[Outcome], tolerance: float = _ROUNDING) -> set[str]:
    """Return the outputs that differ between these runs by more than a relative `tolerance`."""
    columns = _columns(list(outcomes))
    return {name for (name, _), values in columns.items() if not _is_constant(values, tolerance)}


def changed(one: Sequence[Outcome], other: Sequence[Outcome], is_random: bool) -> set[str]:
    """Return the outputs that differ between the runs of two designs by more than their noise.

    This is Student's two-sample t-test with the Bonferroni correction. If the model `is_random`, a
    count can repeat by chance, so constant samples must have at least three runs each to differ.
    """
    columns = _columns([*one, *other])
    unequal = {key: values for key, values in columns.items() if not _is_constant(values)}
    found = set()
    for (name, _), values in unequal.items():
        first, second = values[: len(one)], values[len(one) :]
        if _is_constant(first) and _is_constant(second):
            is_different = not is_random or min(len(first), len(second)) > 2
        else:
            is_different = t_test(first, second) < _SIGNIFICANCE / len(unequal)
        if is_different:
            found.add(name)
    return found


def alike(outcomes: Mapping[str, Sequence[Outcome]]) -> list[list[str]]:
    """Return the groups of two or more names whose outcomes have exactly the same outputs."""
    groups: dict[object, list[str]] = {}
    for name, own in outcomes.items():
        measures = tuple(frozenset(_measures(outcome).items()) for outcome in own)
        groups.setdefault(measures, []).append(name)
    return [group for group in groups.values() if group[1:]]


def scatter(outcomes: Sequence[Outcome]) -> dict[str, float]:
    """Return the standard deviation of each output that varies between these runs."""
    names = varying(outcomes)
    return {
        name: float(np.std(values, ddof=1))
        for name in outcomes[0].outputs
        if name in names
        and len(values := [o.outputs[name] for o in outcomes if name in o.outputs]) > 1
    }


def _columns(outcomes: list[Outcome]) -> dict[Measure, list[float]]:
    """Return each measure's value in each run, with NaN where a run lacks it."""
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
