"""The import of a table into a study's store, in one transaction."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from simcouple.problem.parameters import Choice
from simcouple.problem.problem import Problem
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.importing.case_columns import (
    case_inputs,
    remove_units,
    to_one_run_a_row,
)
from simcouple.storage.importing.formats import read_results
from simcouple.storage.importing.result_table import ImportOptions
from simcouple.storage.importing.row_reader import RowReader
from simcouple.storage.key_migration import rekey
from simcouple.storage.merging import add_imports
from simcouple.storage.records import ModelProfile
from simcouple.storage.store import Store
from simcouple.util.errors import InputError, in_file

__all__ = ["ImportOptions", "Imported", "import_rows"]


@dataclass(frozen=True)
class Imported:
    """What an import has done.

    `known` counts the runs that the store had already, and `conflicts` those that contradict a
    simulated result. `skipped` has line or row numbers by reason. `parameters` and `outputs` give
    the column that each was read from.
    """

    imported: int
    known: int
    conflicts: int
    skipped: dict[str, list[int]]
    parameters: dict[str, str]
    outputs: dict[str, str]
    duration: str | None


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector, which would walk all rows repeatedly and find nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_garbage_collection()
def import_rows(
    path: Path, options: ImportOptions, problem: Problem, profile: ModelProfile, store: Path | None
) -> Imported:
    """Add a table's rows to the cache of the model that `profile` describes."""
    names = [*problem.space, *options.map.values(), *(profile.outputs or ())]
    names += [goal.name for goal in problem.objectives] + [limit.name for limit in problem.limits]
    names += [*problem.space.vectors, *case_inputs(problem)]
    choices = [c for p in problem.space.values() if isinstance(p, Choice) for c in p.choices]
    with in_file(path):
        table = read_results(path, names, list(map(str, choices)), options)
        if not (table.rows or table.skipped):
            raise InputError("has no rows below its header.")
        remove_units(table, problem, options)
        options = to_one_run_a_row(table, problem, options) if problem.cases else options
        reader = table.rows and RowReader(table, problem, profile, options)
        if not (reader and (runs := reader.runs())):
            raise InputError(f"has no row to import: they are {'; '.join(table.skipped)}.")
    results = [
        (CacheKey.of(profile.fingerprint, "", problem.inputs(params, case), seed), outcome)
        for params, case, seed, outcome in runs
    ]
    with Store(store, write=True) as opened:
        rekey(opened, profile.former_fingerprint, profile.fingerprint)
        added, conflicts = add_imports(opened, profile, results, options.new_runs)
    columns = reader.columns
    return Imported(
        imported=added,
        known=len(runs) - added - conflicts,
        conflicts=conflicts,
        skipped=table.skipped,
        parameters={
            name: table.names[index] for name, index in (columns.params | columns.inputs).items()
        },
        outputs={name: table.names[index] for name, index in columns.outputs.items()},
        duration=None if columns.duration is None else table.names[columns.duration],
    )
