"""The parser and its evaluation, against Python's own arithmetic and against noise."""

import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simcouple as sc
from simcouple_adapters.petri import Net
from simcouple_adapters.petri.engine.compiler import Compiler
from simcouple_adapters.petri.language.checked_net import CheckedNet
from simcouple_adapters.petri.language.colours import REAL
from simcouple_adapters.petri.language.parser import parse_arcs, parse_expression
from simcouple_adapters.petri.language.syntax_tree import Node
from simcouple_adapters.petri.language.type_checker import global_checker


def value(text):
    checker = global_checker({"a": REAL}, {}, {"P": Node("count", value=0)})
    return Compiler({"a": 1.5}, [4])(checker.number(parse_expression(text), "count"))(None)


LEAVES = st.sampled_from([("0", 0), ("2", 2), ("0.25", 0.25), ("$a", 1.5), ("a", 1.5), ("#P", 4)])
BINARY = {
    "||": (1, lambda x, y: bool(x or y)),
    "&&": (2, lambda x, y: bool(x and y)),
    "==": (3, lambda x, y: x == y),
    "<": (4, lambda x, y: x < y),
    "+": (5, lambda x, y: x + y),
    "-": (5, lambda x, y: x - y),
    "*": (6, lambda x, y: x * y),
}


def joined(left, op, right):
    """Text, value and binding power, with only the brackets that C needs."""
    power, compute = BINARY[op]
    chains = op in ("==", "<")
    first = left[0] if left[2] >= power + chains else f"({left[0]})"
    second = right[0] if right[2] > power else f"({right[0]})"
    return f"{first} {op} {second}", compute(left[1], right[1]), power


def larger(inner):
    return st.one_of(
        st.builds(joined, inner, st.sampled_from(list(BINARY)), inner),
        inner.map(lambda x: (f"-({x[0]})", -x[1], 7)),
        inner.map(lambda x: (f"({x[0]}) / 4", x[1] / 4, 6)),
        inner.map(lambda x: (f"!({x[0]})", not x[1], 7)),
        st.builds(lambda x, y: (f"max({x[0]}, {y[0]})", max(x[1], y[1]), 9), inner, inner),
        st.builds(
            lambda c, x, y: (
                f"{joined(c, '&&', c)[0]} ? {x[0]} : {y[0]}",
                (x if c[1] else y)[1],
                0,
            ),
            *[inner] * 3,
        ),
    )


@settings(max_examples=300)
@given(st.recursive(LEAVES.map(lambda leaf: (*leaf, 9)), larger, max_leaves=10))
def test_an_expression_has_the_value_that_python_gives(expression):
    assert value(expression[0]) == pytest.approx(float(expression[1]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7 / 2", 3.5),
        ("-2 ^ 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("2 ^ -1", 0.5),
        ("8 / 2 / 2", 2),
        ("-7 % 3", -1),
        ("0 / 0", 0),
        ("1 / 0", math.inf),
        ("1 - ((40 <= #P) & (50 >= #P))", 1),
        ("#P = 4 AND NOT #P /= 4;", 1),
        ("IF #P < 2 : 10 IF #P < 5 : 20 ELSE 30", 20),
        ("'a' < \"b\"", 1),
    ],
)
def test_the_corners_of_the_grammar(text, expected):
    assert value(text) == expected


WORDS = """( ) { } , . ' " = == < + - * / ^ % ! && ? : ; IF ELSE E P new copy mean exp max 0
1e999 2.5 true "s" x x.n x( n = a $a #A #T NOW __class__ lambda import [ ] \\ é""".split()  # noqa: SIM905
NOISE = st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join) | st.text(max_size=20)


@settings(max_examples=600)
@given(NOISE, st.sampled_from(["delay", "guard", "input", "output", "measure", "tokens"]))
def test_any_text_is_a_net_or_a_clear_error(text, slot):
    texts = {
        "delay": "1",
        "guard": "1",
        "input": "x",
        "output": "x",
        "measure": "1",
        "tokens": "{}",
    }
    texts[slot] = text
    net = Net(types={"R": {"n": "int"}}, measures={"m": texts["measure"]})
    net.place("A", "R", tokens=texts["tokens"])
    arcs = {"inputs": {"A": texts["input"]}, "outputs": {"A": texts["output"]}}
    net.timed("T", texts["delay"], guard=texts["guard"], **arcs)
    try:
        CheckedNet(net, {"a": 1.0})
    except sc.InputError as error:
        assert error.key.startswith(("places.A", "transitions.T", "measures.m"))


@given(NOISE)
def test_what_parses_evaluates_to_a_number(text):
    with suppress(sc.InputError):
        assert isinstance(value(text), int | float)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000,
        "-" * 5000 + "1",
        "1*" * 5000 + "1",
        "1^" * 5000 + "1",
        "x" + ".a" * 5000,
        "1+" * 10**6,
    ],
    ids=lambda text: text[:4],
)
def test_size_and_depth_are_limited(text):
    for parse in (parse_expression, parse_arcs):
        with pytest.raises(sc.InputError, match=r"deeper than|longer than"):
            parse(text)


def test_a_sum_over_a_thousand_places_is_within_the_limits():
    assert value(" + ".join(["#P"] * 1000)) == 4000
