"""Analysis drivers under simcouple, beside the same drivers under Dakota.

Each study is written twice, as Dakota's input file and as a study file. Its driver records its
arguments, its work directory and its parameters file, and these must be equal to the byte. So
must the values that are read from its results file.
"""

import itertools
import json
import random
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import simcouple as sc
from corpus import Comparison

DAKOTA = str(Path(sys.executable).with_name("dakota"))

# Each type of variable: its block in Dakota's input, its entry in a study file, and its value.
TYPES = {
    "real": (
        "continuous_design 1 lower_bounds -2 upper_bounds 2 initial_point -0.125",
        "{ low = -2, high = 2 }",
        -0.125,
    ),
    "range": (
        "discrete_design_range 1 lower_bounds 100 upper_bounds 200 initial_point 150",
        '{ low = 100, high = 200, type = "int" }',
        150,
    ),
    "integers": (
        "discrete_design_set integer 1 elements -4 8 12 initial_point 8",
        "{ choices = [-4, 8, 12] }",
        8,
    ),
    "strings": (
        "discrete_design_set string 1 elements '7075' 'Öl  fein' initial_point 'Öl  fein'",
        '{ choices = ["7075", "Öl  fein"] }',
        "Öl  fein",
    ),
    "reals": (
        "discrete_design_set real 1 elements 0.5 2 initial_point 2",
        "{ choices = [0.5, 2] }",
        2,
    ),
    "fixed_real": ("continuous_state 1 initial_state 2.1e111", "2.1e111", None),
    "fixed_integer": ("discrete_state_range 1 initial_state 3", "3", None),
    "fixed_string_with_a_long_näme": (
        "discrete_state_set string 1 elements 'steel' initial_state 'steel'",
        '"steel"',
        None,
    ),
}
RESULTS = {
    "one a line": "1.5\n-2\n",
    "one line": "1.5 -2",
    "labels": "  1.5e+00 f\n -2.0E0 g\n",
    "other labels": "1.5 mass -2 2nd",
    "one label": "1.5\n-2 g",
    "a label twice": "1.5 f -2 f",
    "labels with brackets": "1.5 f[0] -2 f[1]",
    "the label fail": "1.5 f -2 fail",
    "short forms": "+.15e1 f -2. g",
    "tabs and blank lines": "\n\n1.5\tf\n\n\t-2\n g\n\n",
    "CRLF": "1.5 f\r\n-2 g\r\n",
    "labels in another order": "-2 g 1.5 f",
    "Fortran's exponent": "0.15D+01 f -2 g",
    "unwanted gradients": "1.5 f -2 g [ 1 ] [ 2 ]",
}
FAILURES = ("fail", " FAIL\n1.5 -2", "Failed to mesh", "1.5", "1.5 -2 3", "f 1.5 g -2", "")
MODEL_FILES = ("tpl/deck", "tpl/.settings", "tpl/mesh/cells", "data/deep/table", "data/note")

RECORDER = """#!/bin/sh
{{ echo "$@"; find -L . -type f | sort; cat "$DAKOTA_PARAMETERS_FILE"; }} > '{home}/record'
cp '{home}/results' "$DAKOTA_RESULTS_FILE"
exit {status}
"""


@dataclass(frozen=True)
class Study:
    """`options` are keywords that both tools have. `meant` is what `results` says, or None."""

    variables: tuple[str, ...] = ("real",)
    options: dict = field(default_factory=dict)
    arguments: str = ""
    responses: tuple[str, ...] = ("f", "g")
    results: str = "1.5 -2"
    meant: tuple[float, ...] | None = (1.5, -2)
    status: int = 0


def studies() -> dict[str, Study]:
    shuffler = random.Random(1)
    orders = [*itertools.permutations(TYPES, 1), *itertools.permutations(TYPES, 2)]
    orders += [tuple(shuffler.sample(list(TYPES), len(TYPES))) for _ in range(10)]
    # A study has something to vary.
    orders = [order for order in orders if not all(name.startswith("fixed") for name in order)]
    plain = {f"variables {' '.join(order)}": Study(order) for order in orders}
    plain["default descriptor"] = Study(responses=(), results="1.5", meant=(1.5,))
    components = {"analysis_components": ["mesh a", "b"]}
    plain["components"] = Study(options=components, arguments=" -v 2")
    found = {f"standard, {name}": study for name, study in plain.items()}
    for name, study in plain.items():
        found[f"aprepro, {name}"] = replace(study, options=study.options | {"aprepro": True})
    found["verbatim"] = Study(options={"verbatim": True}, arguments=" -i {PARAMETERS} -o {RESULTS}")
    for key in ("copy_files", "link_files"):
        for files in ["tpl/*"], ["tpl"], ["data/deep", "data/note", "tpl/d?ck"]:
            found[f"{key} {' '.join(files)}"] = Study(options={key: files})
    for name, text in RESULTS.items():
        found[f"results with {name}"] = Study(results=text)
    found["labeled results"] = Study(options={"labeled": True}, results="1.5 f -2 g")
    found["labeled results without labels"] = Study(options={"labeled": True}, meant=None)
    found |= {f"failure {text!r}": Study(results=text, meant=None) for text in FAILURES}
    found["exit status 3"] = Study(status=3)
    found["exit status 255"] = Study(status=255, meant=None)
    return found


def dakota_input(study: Study) -> str:
    blocks = [f"{TYPES[name][0]} descriptors '{name}'" for name in study.variables]
    # The kinds of set follow one keyword.
    sets = [block.partition(" ")[2] for block in blocks if block.startswith("discrete_design_set")]
    blocks = [block for block in blocks if not block.startswith("discrete_design_set")]
    blocks += [f"discrete_design_set {' '.join(sets)}"] * bool(sets)
    words = {
        key: key if value is True else f"{key} {' '.join(map(repr, value))}"
        for key, value in study.options.items()
    }
    components = words.pop("analysis_components", "")
    files = " ".join(words.pop(key, "") for key in ("copy_files", "link_files"))
    fork = " ".join(words.values()).replace("labeled", "results_format standard labeled")
    descriptors = f"descriptors {' '.join(map(repr, study.responses))}" * bool(study.responses)
    active = sum(not name.startswith("fixed") for name in study.variables)
    return f"""
        environment tabular_data output_precision 16
        method vector_parameter_study num_steps 0 step_vector {"0 " * active}
        variables {" ".join(blocks)}
        interface analysis_drivers 'driver{study.arguments}' {components}
            fork {fork} parameters_file 'params.in' results_file 'results.out'
            work_directory named 'work' {files}
        responses objective_functions {len(study.responses) or 1} {descriptors}
            no_gradients no_hessians
    """


def study_file(study: Study) -> str:
    options = {"name": "command", "protocol": "dakota", "command": f"driver{study.arguments}"}
    options |= study.options | ({"responses": study.responses} if study.responses else {})
    entries = {json.dumps(name): TYPES[name] for name in study.variables}
    lines = ["[simulator]", *(f"{key} = {json.dumps(value)}" for key, value in options.items())]
    lines += ["[parameters]", *(f"{name} = {entry}" for name, (_, entry, _) in entries.items())]
    lines += ["[objectives]", f'{next(iter(study.responses), "value")} = "minimize"', "[[start]]"]
    lines += [f"{name} = {json.dumps(v)}" for name, (*_, v) in entries.items() if v is not None]
    return "\n".join([*lines, '[optimizer]\nname = "random"'])


def take_record(folder: Path) -> list[str]:
    """What the driver saw, less the driver itself, which only simcouple copies."""
    lines = (folder / "record").read_text().splitlines()
    (folder / "record").unlink()
    return [line for line in lines if line != "./driver"]


def compare_one(name: str, study: Study, folder: Path) -> Comparison:
    for file in MODEL_FILES:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(file)
    (folder / "driver").write_text(RECORDER.format(home=folder, status=study.status))
    (folder / "driver").chmod(0o755)
    (folder / "results").write_bytes(study.results.encode())
    (folder / "dakota.in").write_text(dakota_input(study))
    (folder / "study.toml").write_text(study_file(study))
    done = subprocess.run([DAKOTA, "-i", "dakota.in"], cwd=folder, capture_output=True, text=True)
    if not (folder / "record").exists():
        raise RuntimeError(f"Dakota did not call the driver of {name}: {done.stderr}")
    theirs, seen = None, take_record(folder)
    if done.returncode == 0:
        row = (folder / "dakota_tabular.dat").read_text().split()
        theirs = tuple(map(float, row[-(len(study.responses) or 1) :]))
    if theirs != study.meant:
        return Comparison(name, "left out", f"Dakota reads {theirs} for {study.meant}.")
    try:
        [trial] = sc.run(folder / "study.toml", evaluations=1, workers=1).trials
        ours = tuple(trial.outputs.values()) if trial.ok else None
    except sc.InputError as error:
        return Comparison(name, "refused", str(error))
    except sc.StudyError:  # Its only run failed.
        ours = None
    for own, other in itertools.zip_longest(take_record(folder), seen):
        if own != other:
            return Comparison(name, "different", f"{own!r} where Dakota has {other!r}.")
    if ours != theirs:
        return Comparison(name, "different", f"{ours} where Dakota reads {theirs}.")
    return Comparison(name, "equal")


def compare(quick: bool, pattern: str) -> Iterator[Comparison]:
    chosen = {name: study for name, study in studies().items() if pattern in name}
    if quick:
        last = [name for name, study in chosen.items() if len(study.variables) > 2][9::10]
        few = (*last, "aprepro, default descriptor", "standard, components", "link_files tpl/*")
        chosen = {name: study for name, study in chosen.items() if name in few}
    for name, study in chosen.items():
        with TemporaryDirectory() as folder:
            yield compare_one(name, study, Path(folder))
