"""Importing a table into a study's store, in one transaction."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from simcouple.errors import InputError, in_file
from simcouple.importing.files import read_table
from simcouple.importing.layouts import simplify
from simcouple.importing.rows import RowReader
from simcouple.importing.table import ImportOptions
from simcouple.planning.coupling import Coupling
from simcouple.planning.studyfile import load_study
from simcouple.problem.parameters import Choice
from simcouple.store.merging import add_imports
from simcouple.store.records import Address
from simcouple.store.rekeying import rekey
from simcouple.store.store import Store

__all__ = ["ImportOptions", "Imported", "import_rows"]


@dataclass(frozen=True)
class Imported:
    """`known` rows were in the store already, and `conflicts` contradict a simulated result.

    `skipped` has line or row numbers, by reason. `parameters` and `outputs` name their columns.
    """

    imported: int
    known: int
    conflicts: int
    skipped: dict[str, list[int]]
    parameters: dict[str, str]
    outputs: dict[str, str]
    duration: str | None


@contextmanager
def _without_collection() -> Iterator[None]:
    """The garbage collector would walk all rows again and again, and find nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def import_rows(
    study: Path, path: Path, options: ImportOptions, store: str | PathLike[str] | None
) -> Imported:
    coupling = load_study(study, {"offline": True, "store": store})
    problem, profile = coupling.plan.problem, coupling.profile
    if not problem.space:
        raise InputError("is empty. List the table's parameters.", "parameters", str(study))
    choices = [c for p in problem.space.values() if isinstance(p, Choice) for c in p.choices]
    with in_file(path):
        table = read_table(path, _names(coupling, options), list(map(str, choices)), options)
        simplify(table)
        if not (table.rows or table.skipped):
            raise InputError("has no rows below its header.")
        reader = table.rows and RowReader(table, problem, profile.outputs or (), options)
        if not (reader and (runs := reader.runs())):
            raise InputError(f"has no row to import: they are {'; '.join(table.skipped)}.")
    results = [(Address.of(profile.fingerprint, "", r.params, r.seed), r.outcome) for r in runs]
    with Store(coupling.plan.settings.store, write=True) as opened:
        rekey(opened, profile.former_fingerprint, profile.fingerprint)
        added, conflicts = add_imports(opened, profile, results, options.new_runs)
    columns = reader.columns
    return Imported(
        imported=added,
        known=len(runs) - added - conflicts,
        conflicts=conflicts,
        skipped=table.skipped,
        parameters={name: table.names[index] for name, index in columns.params.items()},
        outputs={name: table.names[index] for name, index in columns.outputs.items()},
        duration=None if columns.duration is None else table.names[columns.duration],
    )


def _names(coupling: Coupling, options: ImportOptions) -> list[str]:
    problem = coupling.plan.problem
    names = [*problem.space, *options.map.values(), *(coupling.profile.outputs or ())]
    names += (goal.name for goal in problem.objectives)
    names += (limit.name for limit in problem.limits)
    return names
