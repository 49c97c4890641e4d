"""OpenFOAM's tutorials under simcouple, beside the same tutorials run by hand.

By hand, lines are appended to controlDict that cut the run to a few steps. Here the study's
`entries` do that. Every field and mesh that the run by hand leaves must then be equal to the byte,
and the largest value of one field must be what foamDictionary, or a plain unpacking of a binary
file, reads there.

Two variables are optional. FOAM_SOURCE names OpenFOAM's source, for an installation such as
Debian's that lacks the scripts in bin/; without it, the runs by hand borrow simcouple's
RunFunctions. FOAM_REFERENCES names a folder in which the results by hand are kept for next time.
"""

import gzip
import json
import math
import os
import re
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import foam_by_hand
import simcouple as sc
from corpus import Comparison
from simcouple_adapters.openfoam.applications.installation import find_installation

QUICK = (
    "basic/potentialFoam/pitzDaily",
    "compressible/rhoCentralFoam/shockTube",
    "incompressible/icoFoam/elbow",
    "incompressible/porousSimpleFoam/angledDuct/explicit",
)
_FIELDS = ("p", "p_rgh", "T", "U", "D", "V", "h", "rhoN")
_ZEROED_MEMORY = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=0:glibc.malloc.perturb=255"}
_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
}


def compare(quick: bool, pattern: str) -> Iterator[Comparison]:
    installed = find_installation(None, None).tutorials()
    names = [str(path.relative_to(installed)) for path in foam_by_hand.tutorials(installed)]
    names = [name for name in names if pattern in name and (name in QUICK or not quick)]
    with tempfile.TemporaryDirectory() as folder, _environment(Path(folder)) as (ours, theirs):
        top = Path(folder, "tutorials")
        for part in {"resources", *(os.path.dirname(name) for name in names)} if quick else [""]:
            foam_by_hand.unpack(installed / part, top / part)
        for name in names:
            yield compare_one(top, name, ours, theirs)


def compare_one(top: Path, name: str, ours: dict[str, str], theirs: dict[str, str]) -> Comparison:
    """Compare one of the tutorials in `top`. The two tables are each side's variables."""
    ours, theirs = (env | {"FOAM_TUTORIALS": str(top)} for env in (ours, theirs))
    reference = _reference(top, name, theirs)
    if reference["failure"]:
        return Comparison(name, "left out", f"By hand, {reference['failure']}")
    verdict, reason = _judge_anew(top / name, reference["files"], ours)
    if verdict == "different":  # The cause may be the clock, or memory that a solver never set.
        first, second = (foam_by_hand.run(top / name, theirs | _ZEROED_MEMORY) for _ in "12")
        if first["failure"] or first["files"] != second["files"]:
            return Comparison(name, "left out", "Two runs by hand differ from each other.")
        verdict, reason = _judge_anew(top / name, first["files"], ours | _ZEROED_MEMORY)
        reason += " (with new memory zeroed on both sides)"
    return Comparison(name, verdict, reason)


def _judge_anew(case: Path, files: dict[str, str], env: dict[str, str]) -> tuple[str, str]:
    with tempfile.TemporaryDirectory() as study:
        return judge(case, files, Path(study), env)


@contextmanager
def _environment(folder: Path) -> Iterator[tuple[dict[str, str], dict[str, str]]]:
    """Yield the variables for simcouple's runs, and those for the runs by hand."""
    installation, both = find_installation(None, None), dict(_MPI)
    with installation.script_variables() as borrowed:
        theirs = {**installation.env, **borrowed}
        if source := os.environ.get("FOAM_SOURCE"):
            (folder / "etc").symlink_to(Path({**os.environ, **theirs}["WM_PROJECT_DIR"], "etc"))
            (folder / "bin").symlink_to(Path(source, "bin").resolve())
            theirs["WM_PROJECT_DIR"] = str(folder)
            both["PATH"] = f"{os.environ['PATH']}:{folder}/bin"
        yield both, theirs | both


def _reference(top: Path, name: str, env: dict[str, str]) -> dict:
    kept = os.environ.get("FOAM_REFERENCES")
    path = Path(kept, f"{name.replace('/', '--')}.json") if kept else None
    if path and path.exists():
        return json.loads(path.read_text())
    reference = foam_by_hand.run(top / name, env)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(reference))
    return reference


def judge(case: Path, files: dict[str, str], study: Path, env: dict[str, str]) -> tuple[str, str]:
    """Run a tutorial under simcouple. Return the verdict against `files`, and its reason."""
    field = _last_field(files)
    try:
        [trial] = sc.optimize(
            _simulator(case, field, env),
            {"steps": foam_by_hand.STEPS},
            objectives={"ended": "minimize"},
            evaluations=1,
            store=study / "study.db",
            keep="all",
        ).trials
    except sc.InputError as error:
        return "refused", str(error)
    except sc.StudyError as error:
        return "different", " ".join(str(error).split())[:300]
    if trial.status != "ok":
        return "different", trial.failure
    [run] = study.glob("study.runs/1/*/")
    ours = foam_by_hand.checksums(run)
    if unequal := [place for place in files if ours.get(place) != files[place]]:
        return "different", f"{len(unequal)} of {len(files)} files differ, first {unequal[0]}"
    if field:
        read, expected = trial.outputs["largest"], _largest(run / field, env)
        if not math.isclose(read, expected, rel_tol=1e-9):
            return "different", f"the largest {field} is {expected}, but was read as {read}"
    return "equal", f"{len(files)} files, converged = {trial.outputs.get('converged', 'unknown')}"


def _simulator(case: Path, field: str | None, env: dict[str, str]) -> dict:
    places = (str(path.relative_to(case)) for path in foam_by_hand.control_dicts(case))
    cut = foam_by_hand.CUT | {"writeInterval": "{{ steps }}"}
    entries = {
        f"{key}{n}": {"file": place, "key": key, "value": value, "add": True}
        for n, place in enumerate(dict.fromkeys(p.removesuffix(".orig") for p in places))
        for key, value in cut.items()
    }
    simulator = {"name": "openfoam", "case": str(case), "entries": entries, "env": env}
    simulator["diverged_above"] = 1e300  # By hand, nothing stops a run that diverges.
    outputs: dict = {"ended": {"regex": r"^nProcs : (\d+)"}}
    if (case / "Allrun").exists():
        simulator["steps"] = ["./Allrun", "echo 1"]
        outputs["ended"] = {"log": "echo", "regex": "1"}
    if field:
        name = field.partition("/")[2]
        outputs["largest"] = {"field": name, "component": "magnitude", "reduce": "max"}
    return simulator | {"outputs": outputs}


def _last_field(files: dict[str, str]) -> str | None:
    """Return the place of a usual field at the last time, as it is once it is reconstructed."""
    timed = (re.fullmatch(r"(?:processor0/)?(-?\d[\d.e+-]*)/((?:\w+/)?\w+)", p) for p in files)
    found = [(float(m[1]), m[1], m[2]) for m in timed if m and float(m[1])]
    last = [f"{name}/{field}" for time, name, field in found if time == max(found)[0]]
    return next((place for name in _FIELDS for place in last if place.endswith(f"/{name}")), None)


def _largest(field: Path, env: dict[str, str]) -> float:
    """Return the largest magnitude in a field's cells, read without simcouple."""
    zipped = Path(f"{field}.gz")
    data = gzip.decompress(zipped.read_bytes()) if zipped.exists() else field.read_bytes()
    listed = re.search(rb"internalField\s+nonuniform List<(\w+)>\s*(\d+)\s*\(", data)
    if re.search(rb"format\s+binary", data[:2000]):  # foamDictionary reads only text.
        if not listed:
            uniform = re.search(rb"internalField\s+uniform \(?([^);]+)", data)
            return math.hypot(*map(float, uniform[1].split()))
        cell = struct.Struct("3d" if listed[1] == b"vector" else "d")
        cells = data[listed.end() :][: int(listed[2]) * cell.size]
        return max(math.hypot(*value) for value in cell.iter_unpack(cells))
    command = ["foamDictionary", "-precision", "17", "-entry", "internalField", "-value", field]
    env = {**os.environ, **find_installation(None, None).env, **env}
    printed = subprocess.check_output(command, env=env, text=True, cwd=field.parent)
    text = re.sub(r"^.*?uniform\s+(List<\w+>\s*\d+\s*[({])?", "", printed, count=1, flags=re.S)
    values = re.findall(r"\(([^()]+)\)", text) or re.findall(r"[^\s(){};]+", text)
    return max(math.hypot(*map(float, value.split())) for value in values)
