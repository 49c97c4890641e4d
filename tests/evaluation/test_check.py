"""`simcouple check`, on models whose faults are known."""

import json
import re

import pytest

RANGE = "{ low = -1, high = 1 }"
MODEL = """
import math, random, time

def simulate({arguments}):
    with open("calls", "a") as calls:
        print([{arguments}], file=calls)
    return {body}
"""


def write(project, body, parameters="xy", more="", simulator="", seed=False):
    table = parameters if isinstance(parameters, dict) else dict.fromkeys(parameters, RANGE)
    project.write(
        "model.py", MODEL.format(arguments=", ".join([*table, *["seed"] * seed]), body=body)
    )
    entries = "".join(f"{name} = {entry}\n" for name, entry in table.items())
    project.write(
        "study.toml",
        f'[simulator]\nname = "python"\nfunction = "model.py:simulate"\n{simulator}\n'
        f"[parameters]\n{entries}\n[run]\nworkers = 1\nevaluations = 20\n{more}",
    )


def test_a_sound_model_costs_two_runs_and_one_for_each_parameter(project):
    write(project, "x + 2 * y + z", "xyz")
    found = project.json("check")
    assert (found["runs"], found["repeatable"], found["no_effect"]) == (5, True, [])
    calls = [json.loads(line) for line in project.lines("calls")]
    assert calls[0] == calls[1] == [0, 0, 0]
    assert [list(map(bool, call)) for call in calls[2:]] == [[1, 0, 0], [0, 1, 0], [0, 0, 1]]


def test_its_runs_are_not_paid_for_again(project):
    write(project, "x + 2 * y", more="[[start]]\nx = 0\ny = 0")
    project.cli("check", "study.toml")
    again = project.json("check")
    assert (again["runs"], again["simulated"], again["cached"]) == (4, 1, 3)
    assert project.json("run", "--evaluations", 1)["simulated"] == 0
    assert len(project.lines("calls")) == 5


def test_a_parameter_without_effect_and_a_constant_output_are_named(project):
    more = '[objectives]\ndrag = "minimize"'
    write(project, '{"drag": x + y, "lift": y, "ok": 1}', ["x", "y", "omega"], more)
    found = project.json("check", status=1)
    assert (found["no_effect"], found["constant"]) == (["omega"], ["ok"])
    assert found["effects"] == {"x": ["drag"], "y": ["drag", "lift"]}
    text = project.cli("check", "study.toml", status=1).stdout
    assert "omega has no effect." in text
    assert "never changed: ok = 1." in text


@pytest.mark.parametrize(
    "body",
    [
        "x * x + y * y + z * z",
        "x * y * z",
        "x * x * y + z",
        "math.cos(2 * math.pi * x) * math.sin(math.pi * y) + z",
        "min(x, y, z)",
        "(x > 0.95) + (y < -0.95) + z",
        "(x if y < -0.1 else 0) + y + z",
        "1e9 + 1e-3 * x + y + z",
    ],
)
def test_symmetries_and_thresholds_hide_no_effect(project, body):
    write(project, body, "xyzw")
    assert project.json("check", status=1)["no_effect"] == ["w"]


def test_an_output_that_is_zero_along_both_axes_is_not_called_constant(project):
    write(project, '{"sum": x + y, "product": x * y}', more='[objectives]\nsum = "minimize"')
    assert project.json("check")["constant"] == []


def test_a_parameter_may_matter_with_one_choice_only(project):
    kinds = '{ choices = ["a", "b", "c", "d", "fin"] }'
    write(
        project, '(kind == "fin") * n', {"kind": kinds, "n": '{ low = 2, high = 9, type = "int" }'}
    )
    assert project.json("check")["effects"] == {"kind": ["value"], "n": ["value"]}


def test_a_change_within_a_series_is_an_effect(project):
    write(project, '{"flow": sc.Series([0, 1, 2, 3], [0, x, -x, y])}')
    project.edit("model.py", "import math", "import simcouple as sc, math")
    assert project.json("check")["effects"] == {"x": ["flow"], "y": ["flow"]}


def test_a_seeded_model_is_compared_on_one_seed(project):
    write(project, "0.001 * x + random.Random(seed).gauss(0, 9)", seed=True)
    found = project.json("check", status=1)
    assert (found["repeatable"], found["no_effect"]) == (True, ["y"])


@pytest.mark.parametrize(
    ("simulator", "seed", "advice"),
    [
        ("stochastic = true", False, "The model is noisy, as the study file says."),
        ("", False, "write stochastic = true"),
        ("", True, "Check that it uses the seed."),
    ],
)
def test_noise_is_no_effect_and_hides_no_large_one(project, simulator, seed, advice):
    noise = 'random.Random(len(open("calls").readlines())).gauss(0, 0.01)'
    write(project, f"x * y + z * z + {noise}", "xyzw", simulator=simulator, seed=seed)
    found = project.json("check", status=1)
    assert (found["repeatable"], found["no_effect"]) == (False, ["w"])
    assert found["noise"]["value"] == pytest.approx(0.01, rel=0.6)
    assert advice in project.cli("check", "study.toml", status=1).stdout


def test_a_failure_at_the_default_design_ends_the_check_with_its_log(project):
    write(project, 'print("no licence") or 1 / x')
    text = project.cli("check", "study.toml", status=1).stdout
    assert "At the default design: ZeroDivisionError" in text
    assert "| no licence" in text
    assert len(project.lines("calls")) == 1


def test_a_parameter_whose_changes_fail_is_not_said_to_have_no_effect(project):
    write(project, "x if y == 0 else None")
    found = project.json("check", status=1)
    assert (found["no_effect"], found["undecided"]) == ([], ["y"])
    assert all(failure["params"]["y"] for failure in found["failures"]) and found["failed"]


def test_a_misspelt_objective_fails_the_check(project):
    write(project, '{"drag": x + y}', more='[objectives]\ndarg = "minimize"')
    assert "Did you mean 'drag'" in project.cli("check", "study.toml", status=1).stdout


def test_no_design_that_breaks_a_condition_is_run(project):
    write(project, "x * y", "xyz", '[constraints]\nc = "x + y < -0.5 and z <= 0"')
    assert project.json("check", status=1)["no_effect"] == ["z"]
    assert all(x + y < -0.5 and z <= 0 for x, y, z in map(json.loads, project.lines("calls")))


def test_parameters_that_cannot_change_alone_are_undecided(project):
    shares = dict.fromkeys("xy", "{ low = 0, high = 1, step = 0.25 }")
    write(project, "x", shares, '[constraints]\nc = "x + y == 1"')
    found = project.json("check")
    assert (found["no_effect"], found["undecided"], found["constant"]) == ([], ["x", "y"], [])


def test_the_studys_time_follows_from_its_budget_and_workers(project):
    write(project, "time.sleep(0.2) or x + y")
    found = project.json("check", "--workers", 2)
    assert found["run_seconds"] >= 0.2
    assert found["study_seconds"] == pytest.approx(10 * found["run_seconds"])
    assert re.search(
        r"20 evaluations on 1 worker will take about", project.cli("check", "study.toml").stdout
    )


def test_an_edit_to_a_file_that_is_not_listed_is_exposed(project):
    write(project, 'x + float(open("gain").read()) * (1 + y)')
    project.write("gain", "0")
    assert project.json("check", status=1)["no_effect"] == ["y"]
    project.write("gain", "2")
    found = project.json("check")
    assert (found["repeatable"], found["cached"]) == (True, 0)
    assert "not listed under `files`" in found["warnings"][0]


def test_an_imported_result_that_is_rounded_is_not_taken_for_an_effect(project):
    write(project, "x + 1 / 3")
    project.write("old.csv", "x,y,value\n0,0,0.333\n")
    project.cli("cache", "import", "study.toml", "old.csv")
    found = project.json("check", status=1)
    assert (found["repeatable"], found["no_effect"]) == (True, ["y"])


def test_a_placeholder_in_a_comment_has_no_effect_on_a_command(project):
    project.write("case.txt", "{{ x }}\n# {{ y }}\n")
    project.command_study(
        'command = "head -1 case.txt"\ntemplates = ["case.txt"]', f"x = {RANGE}\ny = {RANGE}"
    )
    assert project.json("check", status=1)["no_effect"] == ["y"]


@pytest.mark.parametrize("template", ["python", "command"])
def test_the_templates_pass(project, template):
    project.cli("init", template)
    assert project.cli("check", "study.toml").stdout.endswith("The check has passed.\n")


def test_one_rare_event_is_not_taken_for_an_effect(project):
    write(project, 'x + (len(open("calls").readlines()) == 5)', ["x", "dead"])
    found = project.json("check", status=1)
    assert (found["repeatable"], found["no_effect"]) == (False, ["dead"])
