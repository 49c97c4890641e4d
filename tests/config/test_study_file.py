import pytest

import simcouple as sc
from simcouple.config.study_file import load_study, read_tables
from support import PYTHON_STUDY


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "paramters: unknown key. Did you mean 'parameters'?"),
        ("evaluations", "evaluation", "run.evaluation: unknown key. Did you mean 'evaluations'?"),
        ("function =", "funtion =", "simulator.funtion: unknown key. Did you mean 'function'?"),
        ('"python"', '"pyton"', "simulator: unknown simulator 'pyton'. Did you mean 'python'?"),
        ('name = "python"', "", "simulator.name: is missing"),
        ('function = "model.py:simulate"', "", "simulator.function: is missing"),
        ('"random"', '"ea"\npopulaton = 3', "optimizer.populaton: unknown key. Did you mean"),
        ('"random"', '"ea"\npopulation = 1', "optimizer.population: must be greater than or"),
        ("model.py", "modle.py", "'modle.py' does not exist. Did you mean 'model.py'?"),
        (":simulate", ":simulat", "model.py has no 'simulat'. Did you mean 'simulate'?"),
        (":simulate", "", "must name a file and a name in it"),
        ("x = {", "xx = {", "parameters.xx: simulate() takes no keyword argument"),
        ("x = {", "seed = {", "parameters.seed: this name is taken"),
        ("x = { low = 0.0, high = 1.0 }", "k = 2", "simulate() needs 'x'"),
        ("x = { low = 0.0, high = 1.0 }", "", "parameters: simulate() needs 'x'"),
        ("= 6", "= 0", "run.evaluations: must be greater than or equal to 1, not 0"),
        ("= 6", "= true", "run.evaluations: must be a valid integer"),
        ("= 6", '= 6\nmode = "parallel"', "run.mode: must be 'async' or 'sync'"),
        ("= 6", '= 6\ntimeout = "10 min"', "run.timeout: must be a number of seconds"),
        ("x = {", "pid.x = {", "parameters.pid.x: a name with a dot needs quotes"),
        ("[run]", '[constraints]\nvalue = "<= 15"\n[run]', "an output as { max = 15 }"),
        ("= 6", '= 6\nexecutor = "lokal"', "run.executor: unknown executor 'lokal'. Did you mean"),
        ("[simulator]", "seed = 1\n[simulator]", "seed: belongs in the [run] table"),
        ("[simulator]", "objectives = 3\n[simulator]", "objectives: must be a table"),
        ("[run]", '[objectives]\nvalue = "min"\n[run]', 'objectives.value: must be "minimize"'),
        ("[run]", '[constraints]\nc = "y < 1"\n[run]', "constraints.c: 'y' is not a parameter"),
        ("[run]", '[constraints]\nc = "x + 1"\n[run]', "is not a condition"),
        ("[run]", "[constraints]\nc = { maxx = 1 }\n[run]", "constraints.c.maxx: unknown key"),
        ("[run]", "[[start]]\nx = 2\n[run]", "start[1].x: 2.0 is outside the range"),
        ("[run]", '[[start]]\nx = 1\n[constraints]\nc = "x < 1"\n[run]', "start[1]: breaks"),
        ("[parameters]", 'files = ["dta"]\n[parameters]', "simulator.files: 'dta' does not exist"),
        ("[parameters]", 'files = ["."]\n[parameters]', "contains the store"),
        ('"random"', "random", "Text goes in quotes"),
        ("= 6", "= 6\ntimeout = 0,5", "Write decimals with a point"),
        ('"random"', "“random”", "Use straight quotes"),
        ("= 6", "= " + "[" * 5000 + "]" * 5000, "nests deeper than 50"),
        ("workers", "a." * 50_000 + "b", "nests deeper than 50"),
        ("= 6", "= 6 # " + "x" * 5_000_000, "larger than the limit of 4 MB"),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_is_reported_with_file_key_and_fix(project, old, new, message):
    project.python_study("def simulate(x, k=1):\n    return x")
    project.edit("study.toml", old, new)
    with pytest.raises(sc.InputError) as error:
        project.run()
    assert str(error.value).startswith(str(project.folder / "study.toml"))
    assert message in str(error.value)
    assert not (project.folder / "study.db").exists()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("import absent_tool", r"line 1\): ModuleNotFoundError: No module named 'absent_tool'"),
        ("def simulate(:", "SyntaxError"),
        ("import simcouple\nsimcouple.run('study.toml')", "starts a study when it is imported"),
    ],
)
def test_a_model_that_cannot_be_imported_is_reported(project, model, message):
    project.python_study(model)
    with pytest.raises(sc.InputError, match=message):
        project.run()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(project, encoding, newline):
    saved = f"# Größe{PYTHON_STUDY}".replace("\n", newline).encode(encoding)
    clean = project.write("clean.toml", PYTHON_STUDY)
    assert read_tables(project.write("saved.toml", saved)) == read_tables(clean)


def test_a_value_in_an_unknown_code_page_is_not_guessed(project):
    path = project.write("study.toml", '[parameters]\nm = "Größe"'.encode("cp1252"))
    with pytest.raises(sc.InputError, match="not UTF-8, so 'Größe' may be misread"):
        read_tables(path)


def test_paths_start_at_the_file_but_a_flags_at_the_current_folder(project, tmp_path, monkeypatch):
    project.python_study("def simulate(x):\n    return x", 'store = "out/a.db"')
    monkeypatch.chdir(tmp_path)
    stores = [
        load_study(project.folder / "study.toml", flags).plan.settings.store
        for flags in ({}, {"store": "b.db"})
    ]
    assert stores == [project.folder / "out/a.db", tmp_path / "b.db"]
