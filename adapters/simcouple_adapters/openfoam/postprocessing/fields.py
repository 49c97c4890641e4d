"""The values of a field that a run has written."""

import re
from pathlib import Path

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, suggest
from simcouple_adapters.openfoam.dictionaries.syntax import (
    COMPONENTS,
    LONG_LIST,
    number_format,
    outline,
)
from simcouple_adapters.openfoam.foam_files import find_file, read_foam, time_folders


def read_field(case: Path, name: str, patch: str | None = None, at_zero: bool = False) -> Array:
    """Return a field at the last time, in the cells or on a patch, as (cells or faces, components).

    The folder 0 holds the initial values, so it counts only with `at_zero`.
    """
    written = [folder for folder in time_folders(case) if at_zero or float(folder.name)]
    if not written:
        raise sc.SimulationError("the run wrote no time folder. Check its writeInterval")
    path = written[-1] / name
    if not find_file(path):
        others = (file.name.removesuffix(".gz") for file in sorted(written[-1].iterdir()))
        raise sc.SimulationError(f"the last time has no such field. {suggest(name, others)}")
    text = read_foam(path)
    entries = outline(text).children
    entry = entries.get("internalField")
    if patch is not None:
        patches = entries["boundaryField"].children if "boundaryField" in entries else {}
        if patch not in patches:
            raise sc.SimulationError(f"there is no patch {patch!r}. {suggest(patch, patches)}")
        entry = patches[patch].children.get("value")
    if entry is None:
        raise sc.SimulationError(
            "no values are written there, as for zeroGradient. Read a function object's table"
        )
    return _values(text[entry.start : entry.end], number_format(text))


def _values(text: str, binary: str | None) -> Array:
    listed = LONG_LIST.search(text[:200])
    if listed is None:  # uniform (1 0 0), or equal values as in 100{0}, or none at all
        one = re.match(r"(?:uniform|.*\{)([^}]*)", text, re.S)
        values = np.array(re.findall(r"[^\s()]+", one[1] if one else ""), dtype=float)[None]
    elif binary:
        data = text[listed.end() : -1].encode("latin-1")
        values = np.frombuffer(data, binary).reshape(-1, COMPONENTS[listed[1]]).astype(float)
    else:
        numbers = text[listed.end() :].replace("(", " ").replace(")", " ")
        values = np.fromstring(numbers, sep=" ").reshape(-1, COMPONENTS[listed[1]])
    if not values.size:
        raise sc.SimulationError("it has no values there")
    return values
