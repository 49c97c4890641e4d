"""Formulas over parameters, outputs, cases and series."""

import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simcouple as sc
from simcouple.problem.expression import MAX_DEPTH, MAX_LENGTH

CASES = {"lift": {"load": 1500}, "wind": {"load": 400}}
TIMES = [0, 1, 3, 4]
RUNS = {
    "lift": {"stress": 30, "twist": -8, "speed": sc.Series(TIMES, [0, 6, 5, 4])},
    "wind": {"stress": 40, "twist": 6, "speed": sc.Series(TIMES, [0, 3, 2, 2])},
}


def told(formulas, runs=RUNS, cases=CASES, **tables):
    space = {"x": sc.Real(0, 4), "w": [sc.Real(0, 2), sc.Real(0, 4), sc.Real(0, 6)]}
    tables = {"objectives": {"x + 0": "minimize"}} | tables
    start = {"x": 2.0, "w": [1, 2, 3]}
    study = sc.Study(
        space, cases=cases, formulas=formulas, start=start, optimizer="random", **tables
    )
    return study.tell(study.ask()[0], runs)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("stress.lift * x", 60),
        ("max(stress)", 40),
        ("min(stress)", 30),
        ("absmax(twist)", 8),
        ("mean(stress)", 35),
        ("sum(stress)", 70),
        ("rms(stress)", math.sqrt(1250)),
        ("max(stress / load)", 0.1),
        ("max(stress.lift, 35)", 35),
        ("mean([stress.lift, x, 1])", 11),
        ("load.wind", 400),
        ("max(speed.wind) / last(speed.wind) - 1", 0.5),
        ("max(speed)", 6),
        ("max(max(speed) / last(speed))", 1.5),
        ("integral(speed.lift)", np.trapezoid([0, 6, 5, 4], TIMES)),
        ("mean(speed.lift)", np.trapezoid([0, 6, 5, 4], TIMES) / 4),
        ("rms(speed.wind)", math.sqrt(np.trapezoid([0, 9, 4, 4], TIMES) / 4)),
        ("integral((speed.wind - 2) ** 2)", np.trapezoid([4, 1, 0, 0], TIMES)),
        ("absmax(speed.lift - speed.wind - 5)", 5),
        ("at(speed.lift, 2)", np.interp(2, TIMES, [0, 6, 5, 4])),
        ("sum(w) + w[1]", 8),
        ("sum(w ** 2)", 14),
        ("sum(stress > 35)", 1),
    ],
)
def test_a_formula_gives_what_is_computed_by_hand(formula, expected):
    assert told({"f": formula}).outputs["f"] == pytest.approx(expected, rel=1e-14)


def test_a_formula_that_names_no_case_has_a_value_for_each():
    formulas = {"worst": "max(share)", "share": "stress / max(stress)", "own": "share.lift"}
    outputs = told(formulas | {"overshoot": "max(speed) / last(speed) - 1"}).outputs
    assert (outputs["share.lift"], outputs["share.wind"]) == (0.75, 1)
    assert (outputs["worst"], outputs["own"]) == (1, 0.75)
    assert (outputs["overshoot.lift"], outputs["overshoot.wind"]) == (0.5, 0.5)
    assert "share" not in outputs


def test_arithmetic_on_a_series_gives_a_series():
    trial = told({"error": "speed.lift - 4", "peak": "max(error)"})
    assert trial.series["error"] == sc.Series(TIMES, [-4, 2, 1, 0])
    assert trial.outputs["peak"] == 2


def test_series_on_different_times_are_interpolated_to_each_other():
    outputs = {"a": sc.Series([0, 2], [0, 2]), "b": sc.Series([0, 1, 3], [0, 5, 0])}
    assert told({"gap": "max(b - a)"}, outputs, None).outputs["gap"] == 4


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("1 / (stress.lift - 30)", "divides by zero"),
        ("sqrt(twist.lift)", "has no value there"),
        ("at(speed.lift, 5)", "the time 5 is outside the series"),
        ("last(stress.lift)", "needs a series"),
        ("exp(stress.lift * 1e3)", "too large"),
        ("w", "gives a list"),
    ],
)
def test_an_undefined_formula_fails_only_a_trial_that_needs_it(formula, reason):
    formulas = {"f": formula, "g": "f + 1"}
    spared = told(formulas)
    assert spared.ok and reason in spared.outcome.undefined["g"]
    failed = told(formulas, constraints={"g": {"max": 1}})
    assert not failed.ok and reason in failed.failure


def test_a_branch_that_is_not_taken_may_name_an_output_that_is_absent():
    trial = told({"f": "a if x > 1 else b"}, {"a": 3}, None, objectives={"f": "minimize"})
    assert trial.loss == 3


def test_a_name_that_is_both_a_parameter_and_another_output_is_not_guessed():
    assert "both a parameter and an output" in told({}, {"x": 7}, None).failure


@pytest.mark.parametrize(
    ("constraint", "is_met"),
    [
        ("2 * stress <= 80", True),
        ("abs(stress) < 35", False),
        ("35 >= stress.lift", True),
        ("-9 <= -twist <= 5", False),
        ("stress.wind >= stress.lift", True),
        ("stress / load <= 0.05", False),
        ("stress / stress.wind >= 0.8", False),
        ("stress.lift / stress.wind >= 0.7", True),
    ],
)
def test_a_comparison_of_outputs_is_a_limit(constraint, is_met):
    assert told({}, constraints={"c": constraint}).feasible == is_met


def test_an_output_whose_name_looks_like_a_formula_is_that_output():
    trial = told(None, {"a-b": 5, "a": 1, "b": 2}, None, objectives={"a-b": "minimize"})
    assert trial.loss == 5


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"formulas": {"a": "b + 1", "b": "c", "c": "a"}},
            r"formulas.\w: .* circle: \w -> \w -> \w",
        ),
        ({"formulas": {"a": "a"}}, "formulas.a: depends on itself"),
        ({"formulas": {"x": "1"}}, "formulas.x: is the name of a parameter"),
        ({"formulas": {"a": 3}}, "formulas.a: must be a formula in quotes"),
        ({"formulas": {"a": "maximum(stress)"}}, "unknown function 'maximum'"),
        ({"formulas": {"a": "at(speed)"}}, r"at\(series, time\)"),
        ({"formulas": {"a": "__import__('os')"}}, "unknown function"),
        ({"objectives": {"stress": "minimize"}}, "objectives.stress: has a value for each case"),
        ({"constraints": {"c": "stress == 3"}}, "constraints.c: .* one comparison"),
        ({"constraints": {"stress": {"max": 1}, "stress.lift": {"min": 2}}}, "contradicts"),
    ],
)
def test_a_mistake_is_refused_before_any_trial(tables, message):
    with pytest.raises(sc.InputError, match=message):
        told(**{"formulas": {}} | tables)


@pytest.mark.parametrize(
    "formula",
    [
        "1+" * MAX_LENGTH + "1",
        "max(-" * (MAX_DEPTH - 1) + "x" + ")" * (MAX_DEPTH - 1),
        "-" * 9000 + "x",
    ],
    ids=["length", "reductions", "signs"],
)
def test_a_formula_past_a_limit_is_refused(formula):
    with pytest.raises(sc.InputError, match=r"formulas\.f: (the expression|cannot read)"):
        told({"f": formula})


def test_nested_reductions_compute_each_once():
    formula = "speed"
    for _ in range(40):
        formula = f"mean(speed - {formula})"
    began = time.process_time()
    assert "f" in told({"f": formula}).outputs
    assert time.process_time() - began < 20  # Computed anew each time, it would take years.


ATOMS = ["x", "w", "w[1]", "stress", "twist.lift", "speed", "speed.wind", "load", "nil", "g"]
ATOMS += ["0", "2", "-1.5", "1e308", "'a'", "true", "[]", "[1, 2]", "pi"]
FUNCTIONS = "min max absmax mean sum rms last integral at sqrt log round int hypot".split()  # noqa: SIM905
OPERATORS = ["+", "-", "*", "/", "**", "//", "%", "<", "==", "in", "and", "or", ",", "if x else"]
TREES = st.recursive(
    st.sampled_from(ATOMS),
    lambda part: (
        st.builds("({} {} {})".format, part, st.sampled_from(OPERATORS), part)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), part)
        | st.builds("{}({}, {})".format, st.sampled_from(FUNCTIONS), part, part)
    ),
    max_leaves=8,
)
SOUP = st.lists(st.sampled_from([*ATOMS, *FUNCTIONS, *OPERATORS, *"()[].:\\\0é "])).map("".join)


@settings(max_examples=400)
@given(TREES | SOUP | st.text(max_size=30))
def test_any_text_is_refused_or_gives_finite_numbers_or_a_reason(text):
    def parse(**tables):
        space = {"x": sc.Real(0, 4), "w": [sc.Real(0, 2)] * 3} | tables.pop("more", {})
        try:
            return sc.Problem.parse(space, cases=CASES, **tables)
        except sc.InputError:
            return None

    if problem := parse(formulas={"f": text, "g": "max(stress)"}):
        outputs = {f"{n}.{case}": v for case, run in RUNS.items() for n, v in run.items()}
        values, reasons = problem.derived.compute(problem.space.typical(), outputs, {})
        assert {name.partition(".")[0] for name in values | reasons} == {"f", "g"}
        assert all(np.isfinite(getattr(value, "values", value)).all() for value in values.values())
    for tables in (
        {"constraints": {"c": text}},
        {"more": {"d": {"formula": text}}},
        {"more": {"d": {"low": 0, "high": 1, "when": text}}},
    ):
        if problem := parse(**tables):
            assert problem.allows(problem.space.typical()) in (True, False)


def test_a_case_s_list_is_reduced_within_its_case():
    cases = {"a": {"loads": [10, 20]}, "b": {"loads": [100, 200]}}
    formulas = {"f": "s / sum(loads)", "g": "s / loads[0]", "h": "loads[1].b"}
    outputs = told(formulas, {"a": {"s": 30}, "b": {"s": 600}}, cases).outputs
    assert [outputs[name] for name in ("f.a", "f.b", "g.a", "g.b", "h")] == [1, 2, 3, 6, 200]


@pytest.mark.parametrize("formula", ["load.lift", "max(load)", "pi * 2"])
def test_an_output_is_not_confused_with_a_case_s_input_or_a_constant(formula):
    trial = told({"f": formula}, dict.fromkeys(CASES, {"load": 5, "pi": 1}))  # noqa: RUF024
    assert "and an output" in trial.outcome.undefined["f"]
