"""The manual and the examples, held to the code."""

import ast
import importlib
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
from simcouple.config.registry import KINDS, Registry
from simcouple.config.run_settings import RunSettings
from simcouple_adapters.openfoam.dictionaries.entry_edits import Entry
from simcouple_adapters.openfoam.postprocessing.foam_output import FoamOutput
from simcouple_adapters.sumo.timings import Signal
from support import ROOT, need

PATHS = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = {path: path.read_text() for path in PATHS}
MANUAL = "\n".join(text for path, text in PAGES.items() if path.name != "options.md")
PUBLIC = {
    name: importlib.import_module(name).__all__
    for name in ("simcouple", "simcouple.toolkit", "simcouple.testing")
}

TIME = re.compile(r"(about |under )?\b\d[\d.]* (s|min|h)\b")
TRIAL_FOLDER = re.compile(r"/\d{5}\b")
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")
SUMO = Path(sys.executable).with_name("sumo")

run_examples = runpy.run_path(str(ROOT / "docs/write_outputs.py"))["run_examples"]


def need_sumo():
    need([SUMO, "--version"], "SUMO and the graphics libraries that it links against")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("code", blocks(MANUAL, "python"), ids=lambda code: str(len(code)))
def test_a_python_snippet_runs(project, code):
    project.write("snippet.py", code)
    assert project.script("snippet.py").startswith("{'")


def agrees(printed, shown):
    """Return whether two outputs have the same words and counts, and decimals within 1%.

    Times, and the number of the trial that found the best design, may differ.
    """
    texts = (TRIAL_FOLDER.sub("/TRIAL", TIME.sub("TIME", text)) for text in (printed, shown))
    ours, theirs = (" ".join(NUMBER.split(text)).split() for text in texts)
    return len(ours) == len(theirs) and all(map(words_agree, ours, theirs))


def words_agree(word, other):
    are_numbers = NUMBER.fullmatch(word) and NUMBER.fullmatch(other)
    if are_numbers and "." in word + other:
        return float(word) == pytest.approx(float(other), rel=0.01)
    return word == other


@pytest.mark.parametrize(
    ("old", "new", "is_tolerated"),
    [
        ("under 0.1 s", "about 2 min", True),
        ("48.0123", "48", True),
        ("00017", "00003", True),
        ("48.0123", "49.0123", False),
        ("48.0123", "-48.0123", False),
        ("200", "201", False),
        ("Best", "Closest", False),
        (" of 200", "", False),
    ],
)
def test_only_times_and_last_digits_may_differ_from_a_page(old, new, is_tolerated):
    shown = "Best of 200: 48.0123, after under 0.1 s in study.runs/1/00017"
    assert agrees(shown.replace(old, new), shown) == is_tolerated


@pytest.mark.parametrize(
    "path", [path for path in PAGES if "```text output" in PAGES[path]], ids=lambda path: path.stem
)
def test_a_page_shows_what_its_commands_print(project, path):
    if need_tool := {"openfoam": need_openfoam, "sumo": need_sumo}.get(path.stem):
        need_tool()
    outputs = list(run_examples(PAGES[path], project.folder))
    assert outputs
    for block, printed in outputs:
        advice = f"If this is right, run python docs/write_outputs.py {path}"
        assert agrees(printed, block["text"]), f"{advice}\n{printed}"
    if "\nsimcouple report study.toml\n" in PAGES[path]:
        assert (project.folder / "study.html").exists()


def test_every_how_to_page_opens_with_a_study_and_its_output():
    index = PAGES[ROOT / "docs/README.md"]
    paths = [path for path in PAGES if path.parent.name == "how-to"]
    assert paths
    for path in paths:
        opening = PAGES[path].partition("\n## ")[0]
        assert re.search(r"```toml title=.*```sh\n.*```text output", opening, re.DOTALL), path.name
        assert f"(how-to/{path.name})" in index


def test_the_page_of_options_is_what_make_docs_would_write():
    written = runpy.run_path(str(ROOT / "docs/write_options.py"))["page"]()
    assert written == PAGES[ROOT / "docs/reference/options.md"]
    assert "|  |\n" not in written, "an option has no docstring"


@pytest.mark.parametrize("table", blocks(MANUAL, "toml"), ids=lambda table: str(len(table)))
def test_a_toml_snippet_has_only_options_that_exist(table):
    tables = tomllib.loads(table)
    named = {kind: tables.get(kind) or tables.get("run", {}).get(kind) for kind in KINDS}
    for kind, spec in named.items():
        if isinstance(spec, dict) and "name" in spec:
            fields = Registry().find(kind, spec.pop("name")).load().Options.model_fields
            assert spec.keys() <= {field.alias or key for key, field in fields.items()}


def test_every_option_and_public_name_is_in_the_manual():
    entries = [entry for kind in KINDS for entry in Registry().entries(kind)]
    models = [RunSettings, FoamOutput, Entry, Signal, *(entry.load().Options for entry in entries)]
    names = {field.alias or key for model in models for key, field in model.model_fields.items()}
    names |= {name for listed in PUBLIC.values() for name in listed}
    code = " ".join(re.findall(r"`([^`\n]+)`", MANUAL))
    quoted = {*re.findall(r"\w+", code), *re.findall(r"[\w+-]+", code)}
    assert (names | {entry.name for entry in entries}) - quoted == set()


def test_every_link_leads_somewhere():
    broken = []
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
            path = (page.parent / target).resolve() if target else page
            titles = re.findall(r"^#+ (.*)", PAGES.get(path, ""), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            if not (path.exists() and anchor in ["", *anchors]):
                broken.append(f"{page.relative_to(ROOT)}: {target}#{anchor}")
    assert broken == []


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
    need_sumo()
    study = examples.folder / "signal_timing/study.toml"
    result = sc.run(study, evaluations=40, mode="sync", batch=2, keep="all")

    def by_hand(trial, seed):
        folder = study.with_suffix(".runs") / "1" / f"{trial.number:05d}"
        files = ["-n", "road.net.xml", "-r", "traffic.rou.xml", "-a", "signals.add.xml"]
        options = ["--seed", str(seed), "--time-to-teleport", "-1", "--duration-log.statistics"]
        printed = subprocess.check_output([SUMO, *files, *options], cwd=folder, text=True)
        return float(re.search(r"TimeLoss: (\S+)", printed)[1])

    start, winner = result.trials[0], result.best.trials[0]
    assert start.params == {"cycle": 90, "side_west": 42, "side_east": 42, "offset": 0}
    assert by_hand(start, start.seed) == pytest.approx(start.loss, abs=0.02)
    before, after = (
        statistics.mean(by_hand(t, seed) for seed in (1, 2, 3)) for t in (start, winner)
    )
    assert after < 0.9 * before


def test_the_girder_agrees_with_calculix_run_by_hand(examples):
    need(["sh", "-c", "command -v ccx"], "CalculiX")
    folder = examples.folder / "girder"
    [trial] = sc.run(folder / "study.toml", evaluations=1).trials
    deck = (folder / "girder.inp").read_text()
    for name, value in (trial.params | {"side:.1f": 900.0, "-down:.1f": 0.0}).items():
        deck = deck.replace(f"{{{{ {name} }}}}", str(value))
    (folder / "girder.inp").write_text(deck)
    subprocess.run(["ccx", "girder"], cwd=folder, check=True, capture_output=True)
    printed = subprocess.check_output([sys.executable, "read.py"], cwd=folder, text=True)
    by_hand = {name: float(value) for name, value in re.findall(r"(\w+)=(\S+)", printed)}
    assert {name: trial.outputs[f"{name}.wind"] for name in by_hand} == pytest.approx(by_hand)
    assert trial.outputs["mass"] == pytest.approx(by_hand["volume"] * 7.85e-6)
    assert trial.outputs["stress.lift"] != trial.outputs["stress.wind"]
