"""Ordered, conditional, vector and derived parameters, and their units."""

import pytest

import simcouple as sc

FINS = {
    "kind": {"choices": ["plain", "fin"]},
    "fins": {"low": 2, "high": 5, "type": "int", "when": "kind == 'fin'"},
    "tip": {"values": ["S", "M", "L"], "when": "kind == 'fin' and fins > 4"},
}


def test_ordered_values_keep_their_order_and_begin_in_the_middle():
    sizes = sc.Ordered(["S", "M", "L"])
    assert [sizes.from_unit(u) for u in (0, 0.5, 1)] == ["S", "M", "L"]
    assert sizes.typical == "M"
    assert sc.Space({"s": sizes.describe()})["s"] == sizes


def test_designs_that_differ_in_an_inactive_parameter_are_one_run():
    result = sc.optimize(lambda kind, fins, tip: fins, FINS, optimizer="random", workers=1)
    designs = sorted(tuple(trial.params.values()) for trial in result.trials)
    assert designs == [
        *(("fin", fins, "M") for fins in (2, 3, 4)),
        *(("fin", 5, tip) for tip in "LMS"),
        ("plain", 4, "M"),
    ]
    assert result.stop_reason == "space exhausted"


def test_a_vector_is_one_list_for_the_function_and_for_the_user(tmp_path):
    def simulate(w, offsets):
        assert type(w) is list and offsets == [1.0, 2.0]
        return sum(w)

    space = {"w": {"low": 0, "high": [1, 2, 3], "size": 3}, "offsets": {"value": [1.0, 2.0]}}
    how = {"optimizer": "random", "evaluations": 5, "workers": 1, "store": tmp_path / "s.db"}
    result = sc.optimize(simulate, space, start={"w": [0, 0, 0.5]}, **how)
    assert result.failed == 0
    assert result.best.params == {"w": [0, 0, 0.5], "offsets": [1, 2]}
    assert result.to_dict()["best"]["params"] == result.best.params
    assert all(simulate(**trial.params) == trial.loss for trial in result.trials)
    again = sc.optimize(simulate, space, **how | {"seed": 1, "evaluations": 1})
    assert again.best.params == result.best.params


def test_ask_and_tell_hands_out_vectors_as_lists():
    study = sc.Study({"w": [sc.Real(0, 1), sc.Integer(3, 9)]}, optimizer="random")
    for trial in study.ask(3):
        assert study.tell(trial, sum(trial.params["w"])).params == trial.params
    assert sum(study.best.params["w"]) == min(trial.loss for trial in study.trials)


def test_a_derived_parameter_reaches_the_simulator_and_its_bounds_are_conditions():
    share = {"low": 0, "high": 1, "step": 0.1}
    space = {"root": {"formula": "sqrt(rest - 0.1)"}, "rest": {"formula": "1 - a - b", "high": 0.3}}
    result = sc.optimize(
        lambda a, b, rest, root: rest,
        space | {"a": share, "b": share},
        optimizer="random",
        workers=1,
    )
    assert result.evaluations == 8 + 9 + 10
    assert {trial.loss for trial in result.trials} == {0.1, 0.2, 0.3}


def test_a_unit_changes_no_study(tmp_path):
    def run(unit):
        space = {"x": sc.Real(0, 1, unit=unit), "t": {"value": 2, "unit": unit}}
        goal = {"value": {"sense": "minimize", "unit": unit}}
        how = {"evaluations": 2, "workers": 1, "store": tmp_path / "s.db"}
        return sc.optimize(lambda x, t: x, space, objectives=goal, optimizer="random", **how)

    run("")
    result = run("mm")
    assert (result.study, result.simulated) == (1, 0)
    assert result.problem.units == {"x": "mm", "t": "mm", "value": "mm"}


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"a": {"values": [1, 3, 2]}}, "a.values: are not in order"),
        (
            {"a": {"low": 0, "high": 1, "when": "knd == 1"}, "kind": 1},
            "a.when: .*Did you mean 'kind'",
        ),
        ({"a": {"low": 0, "high": 1, "when": "b"}, "b": 1}, "a.when: 'b' is not a condition"),
        ({"a": {"formula": "b"}, "b": {"formula": "a"}}, "in a circle"),
        ({"a": {"formula": "w + 1"}, "w": {"value": [1]}}, "a.formula: 'w' is a vector"),
        ({"a": {"low": 0, "high": 1, "size": 10**9}}, "a.size: must be a whole number from 1 to"),
        ({"a": {"low": [0, 0], "high": 1, "size": 3}}, "a.low: has 2 values, but size is 3"),
        ({"a": [[1, 2], [3, 4]]}, "a list could be a range"),
        ({"a": (0, 1), "b": sc.Real(0, 1)}, "a list could be a range"),
        ({"a": ["x", "y"], "b": sc.Real(0, 1)}, "a list could be a range"),
        ({"a": [0, 1]}, "a list could be a range"),
        ({"a": {"low": 0, "high": 1, "unit": 3}}, "a.unit: must be a short text"),
    ],
)
def test_a_mistake_is_refused_by_its_key(space, message):
    with pytest.raises(sc.InputError, match=message):
        sc.Study(space)


def test_a_start_cannot_contradict_a_derived_parameter():
    with pytest.raises(sc.InputError, match=r"start\[1\].b: follows from the other"):
        sc.Study({"a": sc.Real(0, 1), "b": {"formula": "2 * a"}}, start={"a": 0.5, "b": 3})
