from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simcouple as sc

KINDS = [
    sc.Real(-2, 3),
    sc.Real(1e-6, 1e3, log=True),
    sc.Real(0.1, 0.95, step=0.1),
    sc.Real(0.5, 50, step=0.5, log=True),
    sc.Integer(-3, 9, step=2),
    sc.Integer(1, 1000, log=True),
    sc.Choice(["a", 2, 0.5, True, None]),
]


@given(st.sampled_from(KINDS), st.floats(-0.5, 1.5))
def test_every_position_gives_an_allowed_value_that_maps_back(parameter, position):
    value = parameter.from_unit(position)
    assert parameter.coerce(value) == value
    again = parameter.from_unit(parameter.to_unit(value))
    assert again == (value if parameter.count else pytest.approx(value))


@given(st.integers(-500, 500), st.integers(1, 99), st.integers(0, 200))
def test_steps_are_exact_decimals(low, step, index):
    parameter = sc.Real(low / 100, (low + 200 * step) / 100, step=step / 100)
    assert parameter.count == 201
    assert Decimal(repr(parameter.level(index))) == Decimal(low + index * step) / 100


def test_a_sum_with_rounding_error_lands_on_its_step():
    assert repr(sc.Real(0, 1, step=0.1).coerce(0.1 + 0.2)) == "0.3"


def test_outer_integers_get_a_full_share():
    counts = Counter(sc.Integer(1, 4).from_unit((i + 0.5) / 400) for i in range(400))
    assert counts == {1: 100, 2: 100, 3: 100, 4: 100}


def test_log_scale_halves_at_the_geometric_mean():
    assert sc.Real(1, 100, log=True).from_unit(0.5) == pytest.approx(10)


def test_whole_bounds_are_real_unless_they_say_int():
    space = sc.Space({"a": {"low": 0, "high": 1}, "b": {"low": 0, "high": 1, "type": "int"}})
    assert space.from_unit([0.25, 0.25]) == {"a": 0.25, "b": 0}
    assert space.size is None


def test_numpy_values_become_plain_ones():
    space = sc.Space(
        {"a": sc.Choice(np.arange(3)), "b": np.float32(0.5), "c": sc.Integer(np.int64(1), 3)}
    )
    assert [type(value) for value in space.typical().values()] == [int, float, int]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"low": 2, "high": 1}, "x: low (2.0) is above high"),
        ({"low": 0, "high": 1, "log": True}, "x.low: must be above 0"),
        ({"low": 0, "high": 1, "step": 0}, "x.step: must be above 0"),
        ({"low": 0, "high": 1, "step": 2}, "x.step: 2.0 is wider"),
        ({"low": 0.5, "high": 3, "type": "int"}, "x.low: must be a whole number"),
        ({"low": "0", "high": 1}, "x.low: must be a number"),
        ({"low": 0, "high": float("inf")}, "x.high: must be a finite"),
        ({"low": 0, "high": 10**400}, "x.high: must be a finite"),
        ({"low": 0, "hihg": 1}, "x.hihg: unknown key. Did you mean 'high'?"),
        ({"min": 0, "max": 1}, "Did you mean 'low'?"),
        ({"low": 0}, "needs both low and high"),
        ({"low": 0, "high": 1, "default": 3}, "x.default: 3.0 is outside"),
        ({"low": 0, "high": 1, "type": "float"}, 'must be "real" or "int"'),
        ({"choices": []}, "x.choices: is empty"),
        ({"choices": "ab"}, "must be a list"),
        ({"choices": ["a", "a"]}, "listed twice"),
        ({"choices": [[1, 2]]}, "is not a number, text"),
        ((0, 1), "could be a range or a set of choices"),
    ],
)
def test_a_bad_parameter_is_named_with_its_fix(entry, message):
    with pytest.raises(sc.InputError) as error:
        sc.Space({"x": entry})
    assert message in str(error.value)
