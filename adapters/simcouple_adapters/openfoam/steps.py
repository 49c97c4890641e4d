"""Which applications run, which of them only once, and which under MPI."""

import os
import re
from collections.abc import Collection
from fnmatch import fnmatch
from typing import NamedTuple

import simcouple as sc
from simcouple_adapters.launching.steps import needs_shell, split
from simcouple_adapters.openfoam.case import Case
from simcouple_adapters.openfoam.includes import includes

_MESHERS = frozenset(
    """blockMesh cartesianMesh checkMesh createPatch extrudeMesh extrude2DMesh fluentMeshToFoam
    fluent3DMeshToFoam foamyHexMesh gmshToFoam ideasUnvToFoam mirrorMesh snappyHexMesh
    surfaceFeatureExtract surfaceFeatures topoSet transformPoints""".split()  # noqa: SIM905
)
_FIELD_WRITERS = frozenset({"createBaffles", "refineMesh", "renumberMesh", "setFields"})
"""They rewrite the first time folder too. Of any other program, we do not know what it reads."""
_WORD = re.compile(r"[\w.+-]+")
_GEOMETRY = ("constant/polyMesh/", "constant/triSurface/", "constant/geometry/")


class Steps(NamedTuple):
    """Command lines. The `solver` is the application whose log is read."""

    once: list[str]
    each_run: list[str]
    solver: str


def plan_steps(case: Case, given: list[str], varied: Collection[str], cores: int) -> Steps:
    """`varied` are the places of the files that parameters change."""
    control = case.settings("system/controlDict")
    application = control.get("application", "foamRun" if "solver" in control else None)
    lines = list(given) or _usual_steps(case, application, varied)
    names = [name_of(line) for line in lines]
    solvers = [name for name in names if re.search(r"(?<!To)Foam$|^foam(Multi)?Run$", name)]
    solver = application if application in names else (solvers or names)[-1]
    if cores > 1 and not any(map(is_parallel, lines)):
        at = len(names) - 1 - names[::-1].index(solver)
        if not needs_shell(lines[at]) and "/" not in split(lines[at])[0]:
            parallel = [
                "decomposePar -force",
                f"{lines[at]} -parallel",
                "reconstructPar -latestTime",
            ]
            lines[at : at + 1] = parallel
    shared = next((n for n, line in enumerate(lines) if _is_affected(line, case, varied)), 0)
    return Steps(lines[:shared], lines[shared:], solver)


def name_of(line: str) -> str:
    return re.sub(r"[^\w.+-]", "", os.path.basename(split(line)[0]))


def is_parallel(line: str) -> bool:
    return "-parallel" in split(line) and not needs_shell(line) and not line.startswith("mpi")


def unread(varied: Collection[str], lines: list[str]) -> list[str]:
    """Varied dictionaries of applications that no step runs."""
    names = {name_of(line) for line in lines}
    if any("/" in split(line)[0] or needs_shell(line) for line in lines):
        return []
    idle = {f"{name}Dict" for name in (_MESHERS | _FIELD_WRITERS) - names}
    return [place for place in varied if os.path.basename(place) in idle]


def _usual_steps(case: Case, application: str | None, varied: Collection[str]) -> list[str]:
    has_mesh = case.find("constant/polyMesh/faces")
    meshes = not has_mesh or reads("blockMesh", case, varied)
    others = sorted(_FIELD_WRITERS | (_MESHERS - {"blockMesh"} if meshes else set()))
    further = [name for name in others if case.find(f"system/{name}Dict")]
    if further or not application:
        guess = ", ".join(f'"{name}"' for name in ("blockMesh", *further, application or "..."))
        raise sc.InputError(
            f"is missing. List the applications that this case needs, in their order: [{guess}]?",
            "steps",
        )
    return ["blockMesh", application] if meshes else [application]


def reads(line: str, case: Case, varied: Collection[str]) -> bool:
    """Whether a known utility's dictionary varies, or a file that it names, however indirectly."""
    if (name := name_of(line)) not in _MESHERS | _FIELD_WRITERS:
        return False
    unseen, words = {*case.files(), *varied}, {f"{name}Dict", "meshDict", *_WORD.findall(line)}
    patterns: list[str] = []
    while named := {
        p for p in unseen if os.path.basename(p) in words or any(fnmatch(p, t) for t in patterns)
    }:
        if not named.isdisjoint(varied):
            return True
        unseen -= named
        texts = {place: case.text_if_small(place) for place in named}
        words = {word for text in texts.values() for word in _references(text)}
        patterns = [i.target for place, text in texts.items() for i in includes(text, place)]
    return False


def _is_affected(line: str, case: Case, varied: Collection[str]) -> bool:
    name = name_of(line)
    if "{{" in line or needs_shell(line) or name not in _MESHERS | _FIELD_WRITERS:
        return True
    rewrites_varied = name in _FIELD_WRITERS and any(re.match(r"[\d.]+/", p) for p in varied)
    moves_geometry = any(place.startswith(_GEOMETRY) for place in varied)
    return rewrites_varied or moves_geometry or reads(line, case, varied)


def _references(text: str) -> list[str]:
    """A file is named in quotes, or in a macro such as ${../0/U!speed}."""
    plain = re.sub(r"/\*.*?\*/|//[^\n]*", "", text, flags=re.S)
    return _WORD.findall(" ".join(re.findall(r'"[^"\n]*"|\$\{[^}\n]*\}|\$\S*!|\S+\.\w+', plain)))
