"""A study says when its results show that a parameter has no effect, and only then."""

import math
import random

import pytest

import simcouple as sc
from simcouple.study import no_effect_warning

SQUARE = dict.fromkeys("xz", sc.Real(0, 1))
CUBE = dict.fromkeys("xyz", sc.Real(0, 1))
GRID = {"z": sc.Integer(0, 2), "kind": sc.Choice(["a", "b", "c", "d"]), "n": sc.Integer(0, 3)}


def no_effect(function, space, evaluations=40, optimizer="sobol", noise=0, **how):
    how |= {"evaluations": evaluations, "optimizer": optimizer, "stochastic": bool(noise)}
    study = sc.Study(space, **how)
    while trials := study.ask(1):
        [trial] = trials
        value = function(**trial.params)
        study.tell(trial, value + random.Random(trial.seed).gauss(0, noise) if noise else value)
    return list(study.result.no_effect)


@pytest.mark.parametrize("optimizer", ["sobol", "auto"])
@pytest.mark.parametrize("effect", [0, 0.002])
def test_no_effect_is_told_from_a_weak_one(optimizer, effect):
    found = no_effect(lambda x, z: math.sin(7 * x) + effect * z, SQUARE, 25, optimizer)
    assert found == ["z"] * (not effect)


def test_several_parameters_and_choices_are_found():
    space = CUBE | {"kind": sc.Choice(["a", "b", "c"])}
    assert no_effect(lambda x, **_: math.exp(x), space) == ["y", "z", "kind"]


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y, z: 1e6 * x * x + y + z * z,
        lambda x, y, z: x + (y - 0.5) * (z - 0.5),
        lambda x, y, z: x + y + (z if x > 0.8 else 0),
        lambda x, y, z: random.Random(f"{x} {y} {z}").random(),
        lambda x, y, z: 3,
    ],
)
def test_no_parameter_is_blamed_without_evidence(function):
    assert no_effect(function, CUBE, 60) == []


def test_an_effect_on_another_output_counts():
    how = {"objectives": {"a": "minimize"}}
    assert no_effect(lambda x, y, z: {"a": x, "b": y}, CUBE, **how) == ["z"]


def test_a_parameter_that_a_condition_ties_to_another_is_not_blamed():
    space = dict.fromkeys("xz", sc.Real(0, 1, step=0.05))
    how = {"optimizer": "grid", "constraints": {"sum": "x + z == 1"}}
    assert no_effect(lambda x, z: z * z, space, **how) == []


@pytest.mark.parametrize("effect", [0, 0.1])
def test_under_noise(effect):
    found = no_effect(lambda x, z: x + effect * z, SQUARE, 80, noise=0.01)
    assert found == ["z"] * (not effect)


@pytest.mark.parametrize("evaluations", [12, 24, 48])
@pytest.mark.parametrize("is_inert", [True, False])
def test_a_grid_must_have_seen_every_choice(is_inert, evaluations):
    def rough(z, kind, n):
        return random.Random(f"{kind} {n} {z if kind == 'd' and not is_inert else 0}").random()

    found = no_effect(rough, {name: GRID[name] for name in ("kind", "n", "z")}, evaluations, "grid")
    assert "kind" not in found and "n" not in found
    assert is_inert or not found
    assert evaluations < 48 or found == ["z"] * is_inert


def test_the_summary_the_json_and_the_report_say_so(project):
    project.python_study("def simulate(x, omega): return (x - 0.3) ** 2")
    project.edit("study.toml", "[optimizer]", "omega = { low = 0, high = 9 }\n[optimizer]")
    sentence = "The parameter omega has shown no effect"
    assert sentence in project.cli("run", "study.toml", "--evaluations", 20).stdout
    assert project.json("status")["no_effect"] == ["omega"]
    assert sentence in sc.report(project.folder / "study.toml").html


def test_a_slow_study_warns_before_its_end(monkeypatch, caplog):
    monkeypatch.setattr(no_effect_warning, "_PAUSE", 0)
    sc.optimize(lambda x, z: x * x, SQUARE, optimizer="sobol", evaluations=40, workers=1)
    assert caplog.text.count("z has shown no effect") == 2
