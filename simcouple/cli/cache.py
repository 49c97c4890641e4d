"""The commands `cache import`, `cache merge` and `cache forget`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from simcouple.api import import_table
from simcouple.cli.terminal import stdout_reserved
from simcouple.config.study_file import is_store
from simcouple.reporting.text.formats import brief, counted, rounded
from simcouple.storage.merging import merge
from simcouple.study.forget import forget_trial
from simcouple.study.results.stored_study import find_store
from simcouple.util.errors import InputError

_LISTED = 12


def import_command(
    study: Path,
    table: Path,
    mappings: list[str],
    options: dict[str, Any],
    store: Path | None,
    as_json: bool,
) -> None:
    if is_store(table):
        merge_command(study, table, store, as_json)
        return
    for mapping in (mapping for mapping in mappings if "=" not in mapping):
        raise InputError(f"write NAME=COLUMN, not {mapping!r}.", key="--map")
    pairs = (mapping.split("=", 1) for mapping in mappings)
    mapped = {name.strip(): column.strip() for name, column in pairs}
    with stdout_reserved():
        report = import_table(study, table, store=store, map=mapped, **options)
    if as_json:
        print(json.dumps(asdict(report)))
        return
    known = f"; the store had {report.known} already" if report.known else ""
    print(f"Imported {counted(report.imported, 'run')}{known}.")
    if report.conflicts:
        print(f"Left out {counted(report.conflicts, 'row')} that contradicted a simulated run.")
    for title, columns in (("Parameters", report.parameters), ("Outputs", report.outputs)):
        names = [n if n == column else f"{n} (from {column})" for n, column in columns.items()]
        print(f"{title}: {_some(names)}")
    if report.duration:
        print(f"Run times: {report.duration}")
    for reason, numbers in report.skipped.items():
        print(f"Skipped {counted(len(numbers), 'row')} ({reason}): {_some(numbers)}")


def merge_command(study: Path, other: Path, store: Path | None, as_json: bool) -> None:
    merged = merge(find_store(study, store), find_store(other, None))
    studies = f"{merged.studies} {'study' if merged.studies == 1 else 'studies'}"
    added = f"Added {counted(merged.results, 'run')} and {studies}."
    if merged.conflicts:
        added += f" Left out {counted(merged.conflicts, 'run')} that contradicted this store."
    print(json.dumps(asdict(merged)) if as_json else added)


def forget_command(
    path: Path, number: int, study: int | None, store: Path | None, as_json: bool
) -> None:
    study, trial, studies = forget_trial(find_store(path, store), path.name, study, number)
    if as_json:
        withdrawn = {"params": trial.params, "outputs": trial.outputs, "studies": studies}
        print(json.dumps({"study": study, "trial": number, **withdrawn}))
        return
    outputs = _some([f"{name} = {rounded(value)}" for name, value in trial.outputs.items()])
    design = _some([f"{name} = {brief(value)}" for name, value in trial.params.items()])
    print(f"Withdrew the run of trial {number} of study {study}: {outputs} at {design}.")
    where = f"{'studies' if studies[1:] else 'study'} {_some(studies)}"
    print(
        f"It no longer counts in {where}. `simcouple run` makes the run again where it is needed."
    )


def _some(items: Sequence[object]) -> str:
    """Join the first few items with commas, and say how many more there are."""
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more
