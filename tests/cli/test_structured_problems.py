"""The commands on a study with cases, formulas, units, and parameters that depend on others."""

import csv
import json

import pytest

import simcouple as sc

MODEL = """
    def simulate(web, kind, fins, knots, rest, load, price, angle=0):
        print("solving", load)
        stiffness = web + knots[0] + 2 * rest + fins * (kind == "fin")
        return {"stress": load / stiffness, "volume": web * 1.0}
"""
STUDY = """
    [simulator]
    name = "python"
    function = "model.py:simulate"
    [parameters]
    web = { values = [2, 2.5, 4], unit = "mm" }
    kind = { choices = ["plain", "fin"] }
    fins = { low = 2, high = 20, type = "int", when = "kind == 'fin'" }
    knots = { low = 0, high = 1, size = 2, unit = "m" }
    rest = { formula = "2 - knots[1]", low = 0 }
    price = { low = 1, high = 2 }
    [cases]
    lift = { load = 300 }
    wind = { load = 100, angle = 90 }
    [formulas]
    cost = { formula = "volume.lift * price", unit = "=$" }
    root = "sqrt(volume.lift - 3)"
    [objectives]
    cost = "minimize"
    [constraints]
    stress = { max = 200, unit = "N/[mm2]" }
    [optimizer]
    name = "random"
    [run]
    evaluations = 6
    workers = 1
"""
HEADER = "web,kind,fins,knots,price"


@pytest.fixture
def beam(project):
    project.write("model.py", MODEL)
    project.write("study.toml", STUDY)
    return project


def test_eval_runs_every_case_or_one_and_explains_an_undefined_formula(beam):
    report = beam.json("eval", "--set", "knots=[0.1, 0.2]", "--set", "knots[0]=0.4")
    assert (report["params"]["knots"], report["params"]["rest"]) == ([0.4, 0.2], 1.8)
    assert report["outputs"]["stress.wind"] == 100 / 6.5
    assert list(report["undefined"]) == ["root"]
    assert "solving 100" in beam.lines(report["cases"]["wind"]["log"])
    text = beam.cli("eval", "study.toml", "--case", "wind").stdout
    assert "knots = [0.5, 0.5] m" in text and "fins  = 11 (inactive)" in text
    assert "stress.wind" in text and "cost" not in text and "lift" not in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "rest=0.3"], "follows from the other parameters"),
        (["--set", "knots=[1]"], "must be a list of 2 values"),
        (["--set", "load=5"], "is set by the case lift"),
        (["--case", "wnd"], "Did you mean 'wind'"),
    ],
)
def test_eval_refuses_what_it_cannot_run(beam, words, message):
    assert message in beam.cli("eval", "study.toml", *words, status=2).stderr


def test_eval_and_check_begin_inside_a_mixture(project):
    project.python_study(
        "def simulate(x, w, total):\n    return x + sum(i * v for i, v in enumerate(w))",
        '[constraints]\nall = "sum(w) == total"',
    )
    more = "w = { low = 0, high = 1, size = 12 }\ntotal = 1.0\n[optimizer]"
    project.edit("study.toml", "[optimizer]", more)
    assert sum(project.json("eval")["params"]["w"]) == pytest.approx(1)
    assert sum(project.json("eval", "--set", "total=2")["params"]["w"]) == pytest.approx(2)
    assert len(project.json("check")["effects"]) == 12


def test_check_finds_effects_through_conditions_derived_parameters_and_formulas(beam):
    beam.edit("study.toml", "[formulas]", "gust = { load = 100, angle = 45 }\n[formulas]")
    found = beam.json("check")
    assert (found["no_effect"], found["undecided"]) == ([], [])
    assert found["effects"]["price"] == ["cost"]
    assert found["runs"] == 3 * 8  # The default twice, and six parameters.
    assert found["identical_cases"] == [["wind", "gust"]]
    beam.edit("model.py", 'fins * (kind == "fin")', '(kind == "fin")')
    text = beam.cli("check", "study.toml", status=1).stdout
    assert "fins has no effect" in text and "Check that angle reaches the model" in text


def test_an_edited_post_is_checked_from_the_archive_which_can_be_pruned(project):
    project.write("solve.sh", f"echo $1 > raw.txt; echo >> '{project.folder}/calls'")
    project.command_study(
        """
        command = "sh solve.sh {{ x }}"
        post = "sed s/^/y=1/ raw.txt"
        outputs.y = { regex = "y=(.*)" }
        """
    )
    assert project.json("check")["simulated"] == len(project.lines("calls")) == 3
    project.edit("study.toml", "y=1/", "y=2/")
    found = project.json("check")
    assert (found["simulated"], found["reread"], found["repeatable"]) == (1, 2, True)
    project.edit("study.toml", "y=2/", "y=3/")
    assert "It read 2 archived runs again" in project.cli("run", "study.toml").stdout
    before = project.json("status")["archive"]
    pruned = json.loads(project.cli("cache", "prune", "study.toml", "--to", 0, "--json").stdout)
    assert before["runs"] == 4
    assert pruned == {"pruned": before, "archive": {"runs": 0, "bytes": 0}}


def test_status_describes_a_study_with_units(beam):
    beam.run()
    beam.edit("study.toml", '"random"', '"sobol"')
    beam.run()
    text = beam.cli("status", "study.toml").stdout
    assert text.startswith("Study 2 (sobol on python") and " mm" in text
    assert "random" in text.partition("Other studies")[2]


def test_an_export_reads_back_without_its_formulas_and_notices_an_edited_case(beam):
    text = beam.cli("run", "study.toml").stdout
    assert "6 evaluations" in text and "simulated 12 runs and took 0" in text
    live = beam.run()
    limit = live.to_dict()["best"]["limits"]["stress"]
    assert (limit["case"], limit["margin"]) == ("lift", 200 - live.best.outputs["stress.lift"])
    for name in ("trials.csv", "trials.json"):
        beam.cli("export", "study.toml", "-o", name)
        store = beam.folder / f"{name}.db"
        report = sc.import_table(beam.folder / "study.toml", beam.folder / name, store=store)
        assert (report.imported, set(report.outputs)) == (12, {"stress", "volume"})
        again = beam.run(store=store)
        assert again.simulated == 0
        assert [t.outputs for t in again.trials] == [t.outputs for t in live.trials]
    row = next(csv.DictReader(beam.lines("trials.csv")))
    assert float(row["knots[1] [m]"]) == live.trials[0].params["knots"][1]
    assert {"cost [=$]", "stress.wind [N/[mm2]]", "inactive"} < row.keys()
    beam.edit("study.toml", "300", "350")
    with pytest.raises(sc.InputError, match="is '300', but the case lift has load = 350"):
        sc.import_table(beam.folder / "study.toml", beam.folder / "trials.csv")


def imported(beam, text):
    return sc.import_table(beam.folder / "study.toml", beam.write("table.csv", text))


@pytest.mark.parametrize(
    ("columns", "lift", "wind"), [("case", "lift", "Wind"), ("load,angle", "300.0,0", "100,90")]
)
def test_a_row_is_a_run_of_the_case_that_it_names_or_has_the_inputs_of(beam, columns, lift, wind):
    design = '4,plain,,"[0.25, 0.5]",1'
    rows = f"{design},{lift},70,4,999\n{design},{wind},20,,999\n"
    assert imported(beam, f"{HEADER},{columns},stress,volume,cost\n{rows}").imported == 2
    beam.edit("study.toml", "[run]", "[[start]]\nweb = 4\nknots = [0.25, 0.5]\nprice = 1\n[run]")
    result = beam.run(evaluations=1)
    assert (result.simulated, result.best.outputs["cost"]) == (0, 4)


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("stress", "1", "no column tells the cases apart"),
        ("case,stress", "wnd,1", "Did you mean 'wind'"),
        ("load,stress", "7,1", "in none of the study's cases"),
        ("case,stress,rest", "wind,1,0.7", "not what its formula gives, which is 1.5"),
        ("case,stress [Pa]", "wind,1", "has another unit"),
    ],
)
def test_a_row_that_would_give_a_wrong_number_is_refused(beam, columns, cells, message):
    with pytest.raises(sc.InputError, match=message):
        imported(beam, f'{HEADER},{columns}\n4,plain,,"[0.25, 0.5]",1,{cells}\n')


def test_adopting_for_a_new_case_and_again_with_another_value_keeps_only_the_latest(project):
    project.python_study("def simulate(x):\n    return {'y': x}")
    project.run()
    project.write("model.py", "def simulate(x, load):\n    return {'y': x * load}")
    tables = '[cases]\na.load = 1.0\nb.load = 2.0\n[objectives]\n"y.a" = "minimize"\n[run]'
    project.edit("study.toml", "[run]", tables)
    adopt = ("cache", "adopt", "study.toml", "--from", 1)
    assert "--set load=" in project.cli(*adopt, status=2).stderr
    for load, replaced in ((1, 0), (2, 6), (1, 6)):
        report = json.loads(project.cli(*adopt, "--set", f"load={load}", "--json").stdout)
        assert (report["adopted"], report["replaced"], report["outside"]) == (6, replaced, 0)
    result = project.run()
    assert (result.simulated, result.cached) == (6, 6)
    assert all(t.outputs["y.b"] == 2 * t.outputs["y.a"] for t in result.trials)
