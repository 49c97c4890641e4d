import numpy as np
import pytest

import simcouple as sc


def test_numbers_estimates_and_series_are_outputs_and_remarks_are_not():
    outcome = sc.Outcome.of(
        {
            "plain": np.float32(1.5),
            "one": np.array([2]),
            "flag": True,
            "mean": sc.Estimate(3, 0.5),
            "level": sc.Series([0, 1], [7, 4]),
            "remark": "converged",
            "field": np.zeros(9),
        }
    )
    assert outcome.outputs == {"plain": 1.5, "one": 2, "flag": 1, "mean": 3, "level": 4}
    assert outcome.errors == {"mean": 0.5}
    assert outcome.series["level"].times == (0, 1)


@pytest.mark.parametrize(
    "returned",
    [None, "3", {}, (1, 2), float("nan"), {"a": 1, "b": -np.inf}, sc.Estimate(1, np.nan), 10**400],
    ids=lambda returned: repr(returned)[:20],
)
def test_anything_but_finite_numbers_is_a_failure(returned):
    outcome = sc.Outcome.of(returned)
    assert (outcome.status, outcome.outputs) == ("failed", {})
