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


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b <= 0.3", True),
        ("a + b > 0.3", False),
        ("a + b", 0.3),
        ("a * 3 in [0.3, 0.5]", True),
        ("1 - a - b - 0.7 == 0", True),
        ("0.3 % a == 0", True),
        ("0.3 // a", 3.0),
        ("int(0.3 / a)", 3),
        ("ceil(0.9 / 0.03)", 30),
        ("a / 3 * 3 == a", True),
        ("a ** 2 + b ** 2 <= 0.05", True),
        ("10 ** -1 == a", True),
        ("sqrt(0.0049) >= 0.07", True),
        ("sin(radians(30)) >= 0.5", True),
        ("round(a + b + 0.045, 2) <= 0.34", True),
        ("third == 1 / 3", True),
        ("a + b <= 0.29999999999999", False),
        ("1e-30 + 2e-30 == 3e-30", True),
        ("1e-30 + 2e-30 == 4e-30", False),
    ],
)
def test_decimals_are_computed_as_on_paper(text, expected):
    found = Expression(text)({"a": 0.1, "b": 0.2, "third": 1 / 3})
    assert (found, type(found)) == (expected, type(expected))


@given(*[st.integers(-50, 50)] * 3, st.sampled_from([10, 20, 1000, 10**7]))
def test_conditions_on_steps_agree_with_whole_numbers(a, b, c, scale):
    steps = {"a": a / scale, "b": b / scale, "c": c / scale}
    for text in ("a + b <= c", "a - b == c", "3 * a + b > 2 * c", "a * a + b * b >= c ** 2"):
        assert Expression(text)(steps) == Expression(text)({"a": a, "b": b, "c": c})


def test_every_mixture_that_adds_up_on_paper_is_tried():
    space = dict.fromkeys("abc", sc.Real(0, 1, step=0.1))
    study = sc.Study(space, constraints={"total": "a + b + c == 1"}, optimizer="random")
    assert len(study.ask(100)) == 66


def test_exact_arithmetic_gives_way_before_it_gets_slow():
    assert Expression("a ** 1000000")({"a": 1.000001}) == pytest.approx(math.e, 1e-5)
    assert Expression("(" * 20 + "a" + ") ** 2" * 20)({"a": 1.000001}) == pytest.approx(2.853, 1e-3)
    assert Expression("round(a, 10**9)")({"a": 0.1}) == 0.1
