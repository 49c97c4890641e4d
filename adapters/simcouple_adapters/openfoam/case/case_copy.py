"""The copy of a case from which runs start. It leaves out the case's old results."""

import os
import shutil
import stat
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import copy_files, walk_files
from simcouple_adapters.openfoam.case.source_case import (
    LARGEST_DICTIONARY,
    Case,
    without_orig_folder,
)
from simcouple_adapters.openfoam.foam_files import find_file, without_bom

_LARGEST_UNNAMED = 20 * 2**20
"""The most bytes of a file or folder that is copied although nothing seems to need it."""


def copy_case(case: Case, target: Path) -> None:
    """Copy a case's parts and its other small files, and make them fit for OpenFOAM."""
    unnamed = {
        path.name: path
        for path in case.inputs
        if path not in case.parts.values() and without_orig_folder(path.name) != "0"
        if not target.resolve().is_relative_to(path.resolve()) and _is_small(path)
    }
    for place, path in (*unnamed.items(), *case.parts.items()):
        copy_files(path, target / place)
        for copy in (target / place, *(target / place).rglob("*")):  # It may be read-only.
            os.chmod(copy, copy.stat().st_mode | stat.S_IWUSR)
    for path in (target / place for place in case.files()):
        if path.is_file() and path.stat().st_size < LARGEST_DICTIONARY:
            data = path.read_bytes()
            if (clean := without_bom(data)) != data:
                path.write_bytes(clean)
    for original in [*target.glob("0/**/*.orig"), *target.glob("0/**/*.orig.gz")]:
        plain = original.with_name(original.name.partition(".orig")[0])
        if case.restores(plain.name) and not find_file(plain):
            shutil.copy2(original, original.with_name(original.name.replace(".orig", "")))


def _is_small(path: Path) -> bool:
    with suppress(OSError, sc.InputError):  # A cluster's worker has only what the case names.
        sizes = accumulate(max(4096, os.path.getsize(file)) for file in walk_files(str(path)))
        return all(size <= _LARGEST_UNNAMED for size in sizes)
    return False
