import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import simcouple as sc
from simcouple.toolkit import Expression

VALUES = {"a": 3, "b": 0.5, "kind": "alu"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a * b + 2 ** a - -1", 10.5),
        ("7 // a + 7 % a", 3),
        ("0 < b < a <= 3", True),
        ("0 < a < b", False),
        ("kind in ['alu', 'tin'] and not a > 3", True),
        ("kind == 'steel' or max(a, b, 4) == 4", True),
        ("1 if kind != 'alu' else sqrt(a) * pi", math.sqrt(3) * math.pi),
        ("round(b / a, 2)", 0.17),
    ],
)
def test_computes_as_python_would(text, expected):
    assert Expression(text)(VALUES) == expected


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.real",
        "kind[0]",
        "(lambda: 1)()",
        "[x for x in kind]",
        "f'{a}'",
        "a ^ 2",
        "a = 1",
        "-" * 300 + "1",
        "(" * 3000 + "1" + ")" * 3000,
        "1+" * 4000 + "1",
        "1" * 20_000,
    ],
)
def test_refuses_whatever_is_not_arithmetic_or_is_too_large(text):
    with pytest.raises(sc.InputError):
        Expression(text)


def test_neither_a_power_nor_a_repeated_text_can_fill_the_memory():
    with pytest.raises(ArithmeticError):
        Expression("9**9**9")({})
    with pytest.raises(sc.InputError, match="'alu' is not a number"):
        Expression("kind * 10**10")(VALUES)


@given(st.lists(st.sampled_from([*"ab()+-*/,.<=9[] ", "kind", "max", "**", " if ", " else "])))
def test_any_text_gives_a_value_or_one_of_two_errors(pieces):
    with suppress(sc.InputError, ArithmeticError):
        expression = Expression("".join(pieces))
        if expression.names <= VALUES.keys():
            assert isinstance(expression(VALUES), int | float | str | tuple)
