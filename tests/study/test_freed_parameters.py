"""Runs that stay of use after a parameter is freed, or after an edit that the user vouches for."""

import json

import pytest

import simcouple as sc

X = {"x": sc.Real(0, 1)}


def simulate(x, t=2.0):
    return (x - 0.3) ** 2 + (t - 3) ** 2


@pytest.mark.parametrize("old", [{"t": 2.0}, {"t": 2}, {"t": sc.Integer(1, 4)}, {}], ids=repr)
def test_a_freed_parameter_keeps_the_results_of_its_fixed_value(tmp_path, old):
    how = {"store": tmp_path / "s.db", "workers": 1}
    first = sc.optimize(simulate, X | old, evaluations=6, optimizer="random", **how)
    freed = sc.optimize(simulate, X | {"t": sc.Real(1, 4)}, evaluations=1, **how)
    assert (freed.cached, freed.simulated, len(freed.stored_before)) == (1, 0, 6)
    assert freed.best.params == {"t": 2} | first.best.params


def test_a_fixed_integer_does_not_stand_for_a_fixed_real_number(tmp_path):
    how = {"store": tmp_path / "s.db", "workers": 1, "evaluations": 2, "optimizer": "random"}
    sc.optimize(simulate, X | {"t": 2}, **how)
    result = sc.optimize(simulate, X | {"t": 2.0}, **how)
    assert (result.simulated, result.stored_before) == (2, [])


@pytest.fixture
def edited(project):
    project.python_study("def simulate(x):\n    return (x - 0.3) ** 2 + 2")
    project.best = project.run().best
    project.write("model.py", "def simulate(x, t):\n    return (x - 0.3) ** 2 + t")
    project.edit("study.toml", "[optimizer]", "t = { low = 2, high = 4 }\n[optimizer]")
    return project


def test_adopted_results_count_for_the_edited_model(edited):
    adopt = ("cache", "adopt", "study.toml", "--from", 1, "--set", "t=2", "--json")
    assert json.loads(edited.cli(*adopt).stdout)["adopted"] == 6
    assert json.loads(edited.cli(*adopt).stdout)["known"] == 6
    assert edited.run(evaluations=1).best.params == edited.best.params | {"t": 2}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--from", 1], "runs have no t. Say which value they stand for, as in --set t="),
        (["--from", 1, "--set", "t=9"], "outside the range"),
        (["--from", 1, "--set", "t=2", "--set", "x=1"], "have their own values"),
        (["--from", 7], "has no study 7"),
    ],
)
def test_an_adoption_that_is_unclear_is_refused(edited, words, message):
    assert message in edited.cli("cache", "adopt", "study.toml", *words, status=2).stderr
