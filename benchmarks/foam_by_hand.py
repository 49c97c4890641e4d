"""OpenFOAM's tutorials, cut to a few steps and run as foamRunTutorials runs them.

Nothing here uses simcouple. The result of a tutorial is a checksum of each file in its time
folders and meshes.
"""

import gzip
import hashlib
import os
import re
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import psutil

STEPS = 3
CUT = {"stopAt": "nextWrite", "writeControl": "timeStep", "writeInterval": STEPS}
"""The entries of controlDict that end a run after a few steps, as in OpenFOAM's own Alltest."""
CPU_SECONDS = 60
_WALL_SECONDS = 900
_PLAIN_RUN = """. $WM_PROJECT_DIR/bin/tools/RunFunctions
runApplication blockMesh
runApplication $(getApplication)"""
_ERROR = re.compile(
    rb"FOAM FATAL.*\s+.*|.*: not found|.*sig(?:Fpe|Segv)::sigHandler|mpirun (?:noticed|was unable)"
)
_TIME = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


def unpack(installed: Path, target: Path) -> None:
    """Copy the tutorials, and undo the compression that Debian applies to documentation.

    The adjoint solvers count their steps in a dictionary of their own, which is cut here.
    """
    shutil.copytree(installed, target, symlinks=True, dirs_exist_ok=True)
    for path in sorted(target.rglob("*.gz"), key=Path.is_symlink):
        if path.name.endswith((".stl.gz", ".obj.gz")) or "polyMesh" in path.parts:
            continue
        if path.is_symlink():
            path.with_suffix("").symlink_to(os.readlink(path).removesuffix(".gz"))
        else:
            path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
            if path.with_suffix("").read_bytes().startswith(b"#!"):
                path.with_suffix("").chmod(0o755)
        path.unlink()
    for path in target.rglob("optimisationDict"):
        path.write_text(re.sub(r"\bnIters\s+\d+", f"nIters {STEPS}", path.read_text()))


def tutorials(folder: Path) -> Iterator[Path]:
    """The folders that have an Allrun or are a case. An Allrun that only visits others is none."""
    script = (folder / "Allrun").read_text() if (folder / "Allrun").is_file() else ""
    only_visits = "foamRunTutorials" in script and "cloneCase" not in script
    if (folder / "system").is_dir() or (script and not only_visits):
        yield folder
        return
    for inner in sorted(folder.iterdir()):
        if inner.is_dir() and not inner.is_symlink() and inner.name != "resources":
            yield from tutorials(inner)


def control_dicts(tutorial: Path) -> list[Path]:
    return sorted(path for path in tutorial.rglob("controlDict*") if path.is_file())


def run(tutorial: Path, env: Mapping[str, str], limit: float = CPU_SECONDS) -> dict:
    """Run it where it lies, since it may read its neighbours, and then put it back as it was."""
    saved = tutorial.with_name(f".{tutorial.name}.saved")
    shutil.copytree(tutorial, saved, symlinks=True)
    try:
        for path in control_dicts(tutorial):
            text = path.read_text("latin-1") + "".join(f"\n{k} {v};\n" for k, v in CUT.items())
            path.unlink()  # It may be a link to another tutorial's.
            path.write_text(text, "latin-1")
        has_script = (tutorial / "Allrun").is_file()
        command = ["sh", "-c", "./Allrun" if has_script else _PLAIN_RUN]
        seconds, failure = _run_within(command, tutorial, env, limit)
        files = {} if failure else checksums(tutorial)
        if not failure and files == checksums(saved):
            failure = "it writes no field and no mesh"
        return {"seconds": seconds, "failure": failure, "files": files}
    finally:
        shutil.rmtree(tutorial)
        saved.rename(tutorial)


def checksums(case: Path) -> dict[str, str]:
    """The checksum of each field and each file of a mesh, by its place."""
    found = {}
    for path in sorted(path for path in case.rglob("*") if path.is_file()):
        place = path.relative_to(case)
        is_result = any(_TIME.fullmatch(part) or part == "polyMesh" for part in place.parts[:-1])
        if is_result and "postProcessing" not in place.parts and path.name != "profiling":
            data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
            data = data.replace(os.fsencode(case), b"")  # Some files name their case.
            found[str(place).removesuffix(".gz")] = hashlib.sha256(data).hexdigest()[:16]
    return found


def _run_within(
    command: list[str], case: Path, env: Mapping[str, str], limit: float
) -> tuple[float, str]:
    """The CPU seconds that it took, and why it failed, if it did."""
    started, seconds, failure = time.monotonic(), 0.0, ""
    with open(case / "log.Allrun", "wb") as log:
        process = psutil.Popen(
            command,
            cwd=case,
            env={**os.environ, **env, "PWD": str(case)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    while not failure and process.status() != psutil.STATUS_ZOMBIE:
        time.sleep(min(1, 0.05 + (time.monotonic() - started) / 10))
        with suppress(psutil.Error, OSError):
            family = [process, *process.children(recursive=True)]
            seconds = max(seconds, sum(sum(member.cpu_times()[:4]) for member in family))
            failure = _first_error(case)
        if seconds > limit:
            failure = f"it takes more than {limit:g} s"
        elif time.monotonic() - started > _WALL_SECONDS:
            failure = f"it has not ended after {_WALL_SECONDS} s by the clock"
    for member in [process, *process.children(recursive=True)] if failure else ():
        with suppress(psutil.Error):
            member.kill()
    code = process.wait()
    return seconds, failure or _first_error(case) or f"it exits with {code}" * bool(code)


def _first_error(case: Path) -> str:
    """An Allrun carries on after an application has failed, so only the logs tell."""
    for log in sorted((p for p in case.rglob("log.*") if p.is_file()), key=os.path.getmtime):
        with open(log, "rb") as file:
            file.seek(max(0, log.stat().st_size - 100_000))
            lines = file.read()
        signs = (b"FATAL", b"not found", b"sigHandler", b"mpirun")  # Quicker than the pattern.
        if any(sign in lines for sign in signs) and (error := _ERROR.search(lines)):
            return f"{log.name}: {' '.join(error[0].decode('latin-1').split())[:150]}"
    return ""
