import csv
import io
import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from simcouple.toolkit import install_command
from support import SIMCOUPLE

CHATTY = """
import simcouple as sc
print("loading")
def simulate(x, kind, n, seed, workdir):
    print("solving", kind)
    (workdir / "field.txt").write_text("field")
    assert x < 0.95, "diverged"
    return {"cost": sc.Estimate(x + n, 0.1), "seen_seed": seed}
"""


@pytest.fixture
def chatty(project):
    project.python_study(CHATTY, '[objectives]\ncost = "minimize"')
    project.edit(
        "study.toml", "[optimizer]", 'kind = { choices = ["=1+1", "7"] }\nn = 2\n[optimizer]'
    )
    return project


def test_json_is_one_object_whatever_the_model_prints(chatty):
    result = chatty.json("run")
    assert result.keys() >= {
        "evaluations",
        "simulated",
        "cached",
        "failed",
        "stop_reason",
        "pareto",
    }
    assert result["best"].keys() >= {"params", "outputs", "replications", "interval", "pcs"}
    more = {"simulated": 0, "running": False, "archive": {"runs": 0, "bytes": 0}}
    assert chatty.json("status") == result | more


def test_the_summary_does_not_pass_off_a_lucky_run_as_the_truth(chatty):
    done = chatty.cli("run", "study.toml")
    assert "from 1 noisy run and not confirmed" in done.stdout
    assert "6/6 done | 0 cached | 0 failed | best cost = " in done.stderr
    assert "\x1b" not in done.stderr


def test_a_terminal_shows_live_progress(project):
    project.python_study("import time\ndef simulate(x):\n    time.sleep(0.5)\n    return x")
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [SIMCOUPLE, "run", "study.toml"], cwd=project.folder, env=env, stdout=theirs, stderr=theirs
    ):
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                screen += chunk
    os.close(ours)
    for expected in (b"\x1b[2K", b"2/2 workers busy", b"best value = ", b" s left", b"0 cached"):
        assert expected in screen


def test_eval_shows_one_run_with_its_folder_and_log(chatty):
    done = chatty.cli("eval", "study.toml")
    assert "| solving =1+1" in done.stderr
    assert "cost      = 2.5 (standard error 0.1)" in done.stdout
    assert "Folder: study.runs/eval" in done.stdout
    assert chatty.lines("study.runs/eval/field.txt") == ["field"]
    report = chatty.json("eval", "--set", "x=0", "--set", "kind=7", "--set", "n=5", "--seed", 42)
    assert report["params"] == {"x": 0.0, "kind": "7", "n": 5}
    assert (report["outputs"], report["errors"]) == ({"cost": 5, "seen_seed": 42}, {"cost": 0.1})


def test_a_failed_eval_exits_with_1_and_a_bad_setting_with_2(chatty):
    report = chatty.json("eval", "--set", "x=1", status=1)
    assert (report["status"], report["failure"]) == ("failed", "AssertionError: diverged")
    for setting, message in [("x=2", "outside"), ("xx=1", "Did you mean 'x'"), ("x", "NAME=VALUE")]:
        assert message in chatty.cli("eval", "study.toml", "--set", setting, status=2).stderr


def test_a_study_does_not_pay_again_for_what_eval_ran(chatty):
    chatty.cli("eval", "study.toml", "--set", "x=0.25")
    chatty.edit("study.toml", "[run]", "[[start]]\nx = 0.25\n[run]")
    assert chatty.json("run")["cached"] == 1


def test_exports_hold_every_trial_exactly_and_no_formula(chatty):
    result = chatty.run(evaluations=40)
    rows = list(csv.DictReader(io.StringIO(chatty.cli("export", "study.toml").stdout)))
    assert [float(row["x"]) for row in rows] == [trial.params["x"] for trial in result.trials]
    assert {row["kind"] for row in rows} == {"'=1+1", "7"}
    assert {(row["status"], row["cost_error"]) for row in rows} == {("ok", "0.1"), ("failed", "")}
    chatty.cli("export", "study.db", "-o", "out/trials.json")
    trials = json.loads((chatty.folder / "out/trials.json").read_text())["trials"]
    assert [trial["outputs"] for trial in trials] == [trial.outputs for trial in result.trials]
    assert (
        "must be a .csv or .json"
        in chatty.cli("export", "study.toml", "-o", "study.db", status=2).stderr
    )


def test_a_users_name_keeps_its_column(project):
    project.python_study("def simulate(x):\n    return {'duration': 7}")
    project.run()
    rows = csv.DictReader(io.StringIO(project.cli("export", "study.toml").stdout))
    assert {row["duration"] for row in rows} == {"7.0"}


def test_status_needs_no_model_and_picks_among_studies(chatty):
    assert "does not exist yet" in chatty.cli("status", "study.toml", status=2).stderr
    chatty.run()
    chatty.run(seed=1, evaluations=3)
    (chatty.folder / "model.py").unlink()
    assert [chatty.json("status", *pick)["evaluations"] for pick in ([], ["--study", 1])] == [3, 6]
    assert (
        "has no study 9. It has: 1, 2"
        in chatty.cli("status", "study.toml", "--study", 9, status=2).stderr
    )


def test_a_front_is_shown_as_a_table(project):
    project.write("study.toml", '[simulator]\nname = "benchmark"\nfunction = "binh-korn"')
    shown = project.cli("run", "study.toml").stdout
    assert f"Pareto front ({len(project.json('status')['pareto'])} designs, 12 shown" in shown


@pytest.mark.parametrize("template", ["benchmark", "command", "python"])
def test_every_template_runs_and_is_never_overwritten(project, template):
    assert template in project.cli("init").stdout
    project.cli("init", template)
    result = project.json("run", "--evaluations", 20)
    assert (result["evaluations"], result["failed"]) == (20, 0)
    assert "exists already" in project.cli("init", template, status=2).stderr


def test_plugins_shows_parameters_and_outputs_as_a_study_would_spell_them(project):
    shown = project.cli("plugins", "esp").stdout
    assert '= { choices = ["empty", "blocked"], default = "empty" }' in shown
    assert "Outputs\n  nonuniformity, pressure_drop" in shown
    assert "YOUR_STUDY.toml" in project.cli("plugins", "petri").stdout
    project.write("s.toml", 'simulator = { name = "benchmark", function = "branin" }')
    assert "x2 = { low = 0.0, high = 15.0 }" in project.cli("plugins", "s.toml").stdout


@pytest.mark.parametrize("extra", ["optuna", "openfoam", "sumo", "dask", "fmu"])
def test_plugins_says_what_is_missing_and_how_to_install_it(project, extra):
    # Python takes a module that is None in sys.modules to be absent.
    modules = ["optuna", "PyFoam", "libsumo", "traci", "distributed", "fmpy"]
    project.write("bare/sitecustomize.py", f"import sys\nsys.modules |= dict.fromkeys({modules})")
    shown = project.cli("plugins", extra, env={"PYTHONPATH": "bare"}).stdout
    assert install_command(extra) in shown.partition("Missing on this machine")[2]


def test_plugins_misses_nothing_that_is_installed(project):
    assert "Missing" not in project.cli("plugins", "optuna").stdout


@pytest.mark.parametrize(
    "words",
    [
        ["run", "absent.toml"],
        ["run", "."],
        ["run"],
        ["init", "pyton"],
        ["plugins", "sobel"],
        ["run", "a", "--workers", "0"],
    ],
)
def test_bad_input_exits_with_2(project, words):
    assert "Error" in project.cli(*words, status=2).stderr
