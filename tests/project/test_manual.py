"""The manual and the examples, held to the code."""

import ast
import importlib
import os
import re
import runpy
import shutil
import statistics
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import simcouple as sc
from foam import need_openfoam
from simcouple.planning.settings import RunSettings
from simcouple.registry import KINDS, Registry
from simcouple_adapters.openfoam.entries import Entry
from simcouple_adapters.openfoam.outputs import FoamOutput
from simcouple_adapters.sumo.settings import Signal
from support import ROOT, need

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
MANUAL = "\n".join(text for path, text in PAGES.items() if path.name != "options.md")
PUBLIC = {
    name: importlib.import_module(name).__all__
    for name in ("simcouple", "simcouple.toolkit", "simcouple.testing")
}


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("code", blocks(MANUAL, "python"), ids=lambda code: str(len(code)))
def test_a_python_snippet_runs(project, code):
    project.write("snippet.py", code)
    assert project.script("snippet.py").startswith("{'")


def test_the_tutorial_finds_what_it_says(project):
    page = PAGES[ROOT / "docs/tutorial.md"]
    for name, text in re.findall(r'```\w+ title="(.*?)"\n(.*?)```', page, re.DOTALL):
        project.write(name, text)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    steps = ["sh", "-ec", "".join(blocks(page, "sh"))]
    printed = subprocess.check_output(steps, cwd=project.folder, env=env, text=True)
    assert project.json("status")["best"]["outputs"]["temperature"] == pytest.approx(48, abs=0.2)
    assert (project.folder / "study.html").exists()
    assert "all 4 runs succeeded" in printed and "on fresh seeds" in printed


def test_the_page_of_options_is_what_make_docs_would_write():
    written = runpy.run_path(str(ROOT / "docs/write_options.py"))["page"]()
    assert written == PAGES[ROOT / "docs/options.md"]
    assert "|  |\n" not in written, "an option has no docstring"


def test_the_study_file_page_opens_with_one_that_runs(project):
    project.write("study.toml", blocks(PAGES[ROOT / "docs/study-file.md"], "toml")[0])
    assert project.run().trials[0].params == {"x1": 0, "x2": 5}


def test_the_petri_page_has_a_net_and_a_study_that_run(project):
    study, net = blocks(PAGES[ROOT / "docs/petri.md"], "toml")
    project.write("study.toml", study)
    project.write("net.toml", net)
    assert project.json("eval", "--set", "speed=2")["outputs"]["sojourn"] == pytest.approx(
        4 / 3, 0.04
    )


def test_the_dakota_page_has_a_study_that_runs(project):
    project.write("study.toml", blocks(PAGES[ROOT / "docs/dakota.md"], "toml")[0])
    project.write("beam.template", "")
    project.write("driver.sh", "#!/bin/sh\nawk 'NR == 2 || NR == 4 { print -$1 }' $1 > $2")
    assert project.json("eval")["outputs"] == {"area": -2.5, "stress": -100}


@pytest.mark.parametrize("table", blocks(MANUAL, "toml"), ids=lambda table: str(len(table)))
def test_a_toml_snippet_has_only_options_that_exist(table):
    tables = tomllib.loads(table)
    named = {kind: tables.get(kind) or tables.get("run", {}).get(kind) for kind in KINDS}
    for kind, spec in named.items():
        if isinstance(spec, dict) and "name" in spec:
            fields = Registry().find(kind, spec.pop("name")).load().Options.model_fields
            assert spec.keys() <= {field.alias or key for key, field in fields.items()}


def test_the_comparing_page_opens_with_a_file_that_runs(project):
    project.write("c.toml", blocks(PAGES[ROOT / "docs/comparing.md"], "toml")[0])
    assert sc.compare(project.folder / "c.toml", seeds=1).overall.keys() == {
        "ea",
        "random",
        "serial",
    }


def test_every_option_and_public_name_is_in_the_manual():
    entries = [entry for kind in KINDS for entry in Registry().entries(kind)]
    models = [RunSettings, FoamOutput, Entry, Signal, *(entry.load().Options for entry in entries)]
    names = {field.alias or key for model in models for key, field in model.model_fields.items()}
    names |= {name for listed in PUBLIC.values() for name in listed}
    code = " ".join(re.findall(r"`([^`\n]+)`", MANUAL))
    quoted = {*re.findall(r"\w+", code), *re.findall(r"[\w+-]+", code)}
    assert (names | {entry.name for entry in entries}) - quoted == set()


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
            path = (page.parent / target).resolve() if target else page
            titles = re.findall(r"^#+ (.*)", PAGES.get(path, ""), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert path.exists() and anchor in ["", *anchors], f"{page.name}: {target}#{anchor}"


def test_built_in_plugins_use_only_public_names():
    used = set()
    for path in [*ROOT.glob("plugins/**/*.py"), *ROOT.glob("adapters/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "simcouple":
                used |= {(node.module, alias.name) for alias in node.names}
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "sc":
                used.add(("simcouple", node.attr))
    assert len(used) > 20
    assert [(module, name) for module, name in used if name not in PUBLIC.get(module, ())] == []
    assert all(getattr(sc, name) for name in sc.__all__)


@pytest.fixture
def examples(project):
    shutil.copytree(
        ROOT / "examples",
        project.folder,
        dirs_exist_ok=True,
        ignore=shutil.ignore_patterns("*.db*", "*.runs"),
    )
    return project


def test_the_pareto_example(examples):
    assert int(examples.script("two_objectives.py").split()[0]) > 10


def test_the_boosting_example(examples):
    examples.edit("boosting/study.toml", "high = 300", "high = 30")
    result = sc.run(examples.folder / "boosting/study.toml", evaluations=16)
    assert result.failed == 0
    assert result.best.interval[1] < 0.4


def test_the_gds_example_runs_and_draws(examples):
    examples.cli("run", "gds/study.toml", "--evaluations", 60)
    examples.cli("draw", "gds/study.toml")
    assert (examples.folder / "surfaces-backlog.png").exists()


def test_the_precipitators_examples(examples):
    need_openfoam()
    assert sc.run(examples.folder / "esp/pareto.toml", evaluations=3).hypervolume > 0
    examples.edit("esp/compare.toml", "evaluations = 200", "evaluations = 1")
    assert len(sc.compare(examples.folder / "esp/compare.toml", seeds=1).overall) == 5


def test_the_local_plugins_example(examples):
    result = sc.run(examples.folder / "local_plugins/study.toml", mode="sync", batch=2)
    assert result.best.outputs["distance"] == pytest.approx(40, abs=1)


def test_the_multiphase_examples_on_coarser_steps(examples):
    folder = examples.folder / "multiphase"
    examples.edit("multiphase/matyas.toml", "0.002", "0.2")
    climbs = sc.compare(folder / "matyas.toml", seeds=2).problems["matyas"].optimizers
    assert climbs["climbing-4"].evaluations < climbs["climbing-1"].evaluations
    assert climbs["annealing-1"].evaluations == 12
    examples.edit("multiphase/net.toml", "step = 10", "step = 250")
    assert sc.run(folder / "scan.toml").stop_reason == "space exhausted"
    exact = sc.compare(folder / "petri.toml", seeds=1).problems["exact"].optimizers["annealing-10"]
    assert exact.median == pytest.approx(30 / 41, abs=0.03)


def test_tuned_signals_beat_the_starting_plan_in_sumo_run_by_hand(examples):
    sumo = Path(sys.executable).with_name("sumo")
    need([sumo, "--version"], "SUMO and the graphics libraries that it links against")
    study = examples.folder / "signal_timing/study.toml"
    result = sc.run(study, evaluations=40, mode="sync", batch=2, keep="all")

    def by_hand(trial, seed):
        folder = study.with_suffix(".runs") / "1" / f"{trial.number:05d}"
        files = ["-n", "road.net.xml", "-r", "traffic.rou.xml", "-a", "signals.add.xml"]
        options = ["--seed", str(seed), "--time-to-teleport", "-1", "--duration-log.statistics"]
        printed = subprocess.check_output([sumo, *files, *options], cwd=folder, text=True)
        return float(re.search(r"TimeLoss: (\S+)", printed)[1])

    start, winner = result.trials[0], result.best.trials[0]
    assert start.params == {"cycle": 90, "side_west": 42, "side_east": 42, "offset": 0}
    assert by_hand(start, start.seed) == pytest.approx(start.loss, abs=0.02)
    before, after = (
        statistics.mean(by_hand(t, seed) for seed in (1, 2, 3)) for t in (start, winner)
    )
    assert after < 0.9 * before
