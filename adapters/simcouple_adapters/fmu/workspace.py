"""A run's own folder, with its own copy of the FMU and of the files that the FMU opens."""

import os
import re
import shutil
import sys
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import simcouple as sc
from simcouple.toolkit import copy_files

_COPY = "unpacked.fmu"
_NOT_NEEDED_TO_RUN = ("sources/", "documentation/")
_LITERAL = re.compile(rb"""[^\x00-\x1f"'<>]{3,}""")
_MAX_RESOURCE_BYTES = 2**22
"""A larger resource is data, and is not searched for the names of files."""


def unpack(model: Path, folder: Path) -> None:
    """Unpack what a run needs of the FMU."""
    with zipfile.ZipFile(model) as archive:
        for member in archive.infolist():
            member.filename = member.filename.replace("\\", "/")  # As some Windows tools write.
            if not member.filename.startswith(_NOT_NEEDED_TO_RUN):
                Path(archive.extract(member, folder)).chmod(0o755)


def mentioned_paths(unpacked: Path, study: Path) -> list[str]:
    """Return the relative paths in the FMU that begin with something in the study's folder.

    A lookup table's file name, for example, is a start value or a string in the FMU's binary.
    """
    beside = {b".", b"..", *os.listdir(os.fsencode(study))}
    found: set[bytes] = set()
    for path in filter(Path.is_file, unpacked.rglob("*")):
        if path.suffix in (".so", ".dylib", ".xml") or path.stat().st_size <= _MAX_RESOURCE_BYTES:
            literals = (match[0] for match in _LITERAL.finditer(path.read_bytes()))
            found.update(text for text in literals if text.partition(b"/")[0] in beside)
    return sorted(map(os.fsdecode, found))


def relative_paths(values: Iterable[object], study: Path) -> list[Path]:
    """Return the files that the values would mean as paths from the study's folder."""
    texts = (value for value in values if isinstance(value, str) and not os.path.isabs(value))
    paths = (Path(os.path.normpath(study / text)) for text in texts if (study / text).name != "..")
    return [path for path in paths if os.path.isdir(path.parent) and path != study]


def lay_out(run: sc.Run, study: Path, listed: list[Path], mentioned: list[Path]) -> None:
    """Fill a run's folder with a new copy of the unpacked FMU and a mirror of the study's files."""
    shutil.copytree(run.prepared, run.workdir / _COPY)
    _mirror(study, listed, mentioned, run.workdir)


@contextmanager
def workspace(
    run: sc.Run, study: Path, listed: list[Path], mentioned: list[Path]
) -> Iterator[Path]:
    """Change into the mirror that `lay_out` has made, and yield the run's copy of the FMU."""
    copy = run.workdir / _COPY
    with ExitStack() as stack:
        if copy.as_uri() != f"file://{copy}":  # Many FMUs take the %20 in a URI literally.
            link = Path(stack.enter_context(TemporaryDirectory(prefix="simcouple-")), "fmu")
            link.symlink_to(copy)
            copy = link
        stack.enter_context(chdir(_mirror(study, listed, mentioned, run.workdir)))
        stack.enter_context(_forgetting_imports(copy))
        yield copy


def _mirror(study: Path, listed: list[Path], mentioned: list[Path], workdir: Path) -> Path:
    """Lay the files out below `workdir` as they lie around the study.

    Return the study's folder there.
    """
    paths = sorted({Path(os.path.normpath(path)) for path in (*listed, *mentioned)})
    top = os.path.commonpath([study, *(path.parent for path in paths)])
    current = workdir / study.relative_to(top)
    current.mkdir(parents=True, exist_ok=True)
    for path in paths:  # A folder comes before what it holds.
        target = workdir / path.relative_to(top)
        target.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(target):
            continue
        if path in listed and not path.is_relative_to(study):
            target.symlink_to(path)  # It may be large, and is mostly opened by its absolute path.
        elif path in listed or os.path.isfile(path):
            copy_files(path, target)
    return current


@contextmanager
def _forgetting_imports(folder: Path) -> Iterator[None]:
    """Afterwards, forget the modules that an FMU written in Python has imported from `folder`.

    The next run has its own copy of them in another folder.
    """
    search_path, before = list(sys.path), set(sys.modules)
    try:
        yield
    finally:
        sys.path[:] = search_path
        for name in sys.modules.keys() - before:
            attributes = getattr(sys.modules[name], "__dict__", {})
            places = attributes.get("__file__"), getattr(attributes.get("__spec__"), "origin", None)
            if f"{folder}{os.sep}" in str([*places, attributes.get("__path__")]):
                del sys.modules[name]
