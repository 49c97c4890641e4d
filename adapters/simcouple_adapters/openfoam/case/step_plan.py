"""The plan of a case's steps: which applications run, which only once, and which under MPI."""

import logging
import os
import re
from collections.abc import Collection
from fnmatch import fnmatch
from typing import NamedTuple

import simcouple as sc
from simcouple_adapters.invocation.command_line import needs_shell, split
from simcouple_adapters.openfoam.applications.logs import SOLVER_NAME
from simcouple_adapters.openfoam.case.allrun import commands_before, copies
from simcouple_adapters.openfoam.case.decomposition import parallel_steps
from simcouple_adapters.openfoam.case.source_case import Case
from simcouple_adapters.openfoam.dictionaries.lookup import includes
from simcouple_adapters.openfoam.foam_files import read_foam

_log = logging.getLogger("simcouple")

_MESHERS = frozenset(
    """blockMesh cartesianMesh checkMesh createPatch extrudeMesh extrude2DMesh fluentMeshToFoam
    fluent3DMeshToFoam foamyHexMesh gmshToFoam ideasUnvToFoam mirrorMesh snappyHexMesh
    surfaceFeatureExtract surfaceFeatures topoSet transformPoints""".split()  # noqa: SIM905
)
_FIELD_WRITERS = frozenset({"createBaffles", "refineMesh", "renumberMesh", "setFields"})
"""Utilities that rewrite the first time folder, and so depend on the fields in it."""
_INITIALIZERS = frozenset(
    """boxTurb changeDictionary createBoxTurb createZones dsmcInitialise funkySetFields mapFields
    mdInitialise PDRsetFields setAlphaField setExprBoundaryFields setExprFields setWaves""".split()  # noqa: SIM905
)
"""Utilities that may read any file of the case, and so are repeated in every run."""
_UTILITIES = _MESHERS | _FIELD_WRITERS | _INITIALIZERS
_WITHOUT_EFFECT = frozenset(
    """. : [ Allclean case cd checkMesh cleanCase date decomposePar do done echo else esac exit
    export fi foamCleanCase foamCleanTutorials foamListTimes foamToVTK for isTest mkdir notTest
    paraFoam printf renumberMesh restore0Dir rm set source test then touch trap unset""".split()  # noqa: SIM905
)
"""The commands of an Allrun that the default steps can leave out without changing the result."""
_AS_BY_DEFAULT = re.compile(r"blockMesh|cp( +-\w+)* +(\./)?0\.ori?g/? +(\./)?0/?")
_WORD = re.compile(r"[\w.+-]+")
_GEOMETRY = ("constant/polyMesh/", "constant/triSurface/", "constant/geometry/")


class StepPlan(NamedTuple):
    """The command lines that run `once` for the study, and those that follow in `each_run`.

    `solver` names the step that is the solver or, failing that, the last step.
    """

    once: list[str]
    each_run: list[str]
    solver: str


def plan_steps(
    case: Case, given: list[str], varied: Collection[str], cores: int, has_setup: bool
) -> StepPlan:
    """Return the plan for the `given` steps, or else for the default ones.

    `varied` has the places of the files that parameters change.
    """
    application = _application(case)
    lines = list(given) or _default_steps(case, application, varied, has_setup)
    names = [program_name(line) for line in lines]
    solvers = list(filter(SOLVER_NAME.search, names))
    solver = application if application in names else (solvers or names)[-1]
    if cores > 1 and not any(map(is_parallel, lines)):
        solving = [n for n, name in enumerate(names) if name == solver]
        at = next((n for n in reversed(solving) if "-postProcess" not in lines[n]), solving[-1])
        if not needs_shell(lines[at]) and "/" not in split(lines[at])[0]:
            lines[at : at + 1] = parallel_steps(case, lines[at])
    shared = next((n for n, line in enumerate(lines) if _is_affected(line, case, varied)), 0)
    return StepPlan(lines[:shared], lines[shared:], solver)


def program_name(line: str) -> str:
    return re.sub(r"[^\w.+-]", "", os.path.basename(split(line)[0]))


def is_parallel(line: str) -> bool:
    """Return whether a step runs in parallel and still needs the MPI command before it."""
    return "-parallel" in split(line) and not needs_shell(line) and not line.startswith("mpi")


def warn_of_unused_files(case: Case, varied: Collection[str], lines: list[str]) -> None:
    """Warn of varied files that no step reads, or that a script replaces by a fixed one."""
    scripts = "\n".join(case.scripts.values())
    programs = (split(line)[0] for line in lines)
    if all("/" not in name or os.path.normpath(name) in case.scripts for name in programs):
        words = set(_WORD.findall("\n".join([*lines, scripts])))
        idle = {f"{name}Dict" for name in _UTILITIES - words} - words
        for place in (place for place in varied if os.path.basename(place) in idle):
            _log.warning("%s has no effect: its application is not among the steps.", place)
    for source, target in copies(scripts):
        for place in (p for p in varied if p == target or p.startswith(f"{target}/")):
            fixed = source + place.removeprefix(target)
            if fixed not in varied and case.find(fixed, [""]):
                _log.warning("A script replaces %s by %s, which has no parameter.", place, fixed)


def warn_of_omitted_utilities(case: Case) -> None:
    """Warn of what the case seems to need before its solver, and the default steps do not run."""
    own = [n for n in (*sorted(_INITIALIZERS), "setFields") if case.find(f"system/{n}Dict")]
    if names := ", ".join(dict.fromkeys([*_preparation(case), *own])):
        _log.warning("%s is not run. If the case needs it, list the `steps`.", names)


def _application(case: Case) -> str | None:
    control = case.values("system/controlDict")
    if "application" in control:
        return control["application"]
    if any(key.startswith("regionSolvers/") for key in control):
        return "foamMultiRun"
    return "foamRun" if "solver" in control else None


def _preparation(case: Case) -> list[str]:
    """Return the programs with which the case's Allrun prepares it, other than plain blockMesh."""
    script = case.folder / "Allrun"
    lines = commands_before(_application(case) or "", read_foam(script)) if script.is_file() else ()
    others = (line.split()[0] for line in lines if not _AS_BY_DEFAULT.fullmatch(line))
    return [name for name in map(os.path.basename, others) if name not in _WITHOUT_EFFECT]


def _has_set_fields(case: Case) -> bool:
    """Return whether a field that setFields fills has a value for each cell already."""
    names = set(re.findall(r"FieldValue\s+(\S+)", case.text_if_small("system/setFieldsDict")))
    fields = (case.text(f"0/{name}") for name in names if case.find(f"0/{name}"))
    return any(re.search(r"internalField\s+nonuniform", text) for text in fields)


def _default_steps(
    case: Case, application: str | None, varied: Collection[str], has_setup: bool
) -> list[str]:
    """Return the solver, after blockMesh if needed. Refuse a case that needs more than that."""
    has_mesh = case.find("constant/polyMesh/faces")
    meshes = not has_mesh or reads_varied_file("blockMesh", case, varied)
    others = sorted(_FIELD_WRITERS | (_MESHERS - {"blockMesh"} if meshes else set()))
    further = [name for name in others if case.find(f"system/{name}Dict")]
    if (
        "setFields" in further
        and _has_set_fields(case)
        and not reads_varied_file("setFields", case, varied)
    ):
        further.remove("setFields")
    further += [name for name in sorted(_INITIALIZERS) if reads_varied_file(name, case, varied)]
    # A first guess from potentialFoam changes only the way to the solution.
    prepared = [name for name in _preparation(case) if name != "potentialFoam"]
    has_dictionary = any(p.endswith("/blockMeshDict") for p in (*case.files(), *varied))
    is_unprepared = meshes and not has_setup and (prepared or not has_dictionary)
    if application and not (further or is_unprepared):
        return ["blockMesh", application] if meshes else [application]
    guess = ", ".join(f'"{name}"' for name in ("blockMesh", *further, application or "..."))
    advice = f"List the applications that this case needs, in their order: [{guess}]?"
    if (case.folder / "Allrun").is_file():
        more = f", which also runs {prepared[0]}" if prepared else ""
        advice = f'Write steps = ["./Allrun"] for the case\'s own script{more}. Or l{advice[1:]}'
    raise sc.InputError(f"is missing. {advice}", "steps")


def reads_varied_file(line: str, case: Case, varied: Collection[str]) -> bool:
    """Return whether a known utility reads a varied file, as its dictionary or through that."""
    if (name := program_name(line)) not in _UTILITIES:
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
        patterns = [target for place, text in texts.items() for _, target in includes(text, place)]
    return False


def _is_affected(line: str, case: Case, varied: Collection[str]) -> bool:
    """Return whether a step may depend on a parameter, as any unknown program may."""
    name = program_name(line)
    if "{{" in line or needs_shell(line) or name not in _MESHERS | _FIELD_WRITERS:
        return True
    rewrites_varied = name in _FIELD_WRITERS and any(re.match(r"-?\d[^/]*/", p) for p in varied)
    moves_geometry = any(place.startswith(_GEOMETRY) for place in varied)
    return rewrites_varied or moves_geometry or reads_varied_file(line, case, varied)


def _references(text: str) -> list[str]:
    """Return the words that may name files, in quotes or in a macro like ${../0/U!speed}."""
    plain = re.sub(r"/\*.*?\*/|//[^\n]*", "", text, flags=re.S)
    return _WORD.findall(" ".join(re.findall(r'"[^"\n]*"|\$\{[^}\n]*\}|\$\S*!|\S+\.\w+', plain)))
