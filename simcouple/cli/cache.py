"""The commands below `cache`: `import`, `merge`, `forget`, `adopt` and `prune`."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from simcouple.api import import_table
from simcouple.cli.assignments import parse_assignments
from simcouple.cli.terminal import stdout_reserved
from simcouple.config.study_file import is_store, load_study
from simcouple.evaluation.run_folders import runs_folder
from simcouple.reporting.text.designs import design_texts, output_texts
from simcouple.reporting.text.formats import counted, in_full, megabytes
from simcouple.storage.archive import Archive, ArchiveSize
from simcouple.storage.merging import merge
from simcouple.storage.store import Store
from simcouple.study.adopt import adopt_results
from simcouple.study.forget import forget_trial
from simcouple.study.results.stored_study import find_store, require_store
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
    path: Path, number: int, case: str | None, study: int | None, store: Path | None, as_json: bool
) -> None:
    forgotten = forget_trial(find_store(path, store), path.name, study, number, case)
    study, trial, studies, problem, cases = forgotten
    outputs = {n: v for n, v in trial.outputs.items() if not case or n.endswith(f".{case}")}
    if as_json:
        params, by_case = problem.space.nest(trial.params), {"cases": cases} if cases else {}
        withdrawn = {"params": params, "outputs": outputs, "studies": studies, **by_case}
        print(json.dumps({"study": study, "trial": number, **withdrawn}))
        return
    values = _some([f"{name} = {text}" for name, text in output_texts(problem, outputs).items()])
    design = _some([f"{n} = {text}" for n, text in design_texts(problem, trial.params).items()])
    runs, which = "runs" if cases[1:] else "run", f" in case {cases[0]}" if len(cases) == 1 else ""
    print(
        f"Withdrew the {runs} of trial {number} of study {study}{which}: "
        f"{values or 'a failed trial'} at {design}."
    )
    where = f"{'studies' if studies[1:] else 'study'} {_some(studies)}"
    print(
        f"It no longer counts in {where}. `simcouple run` makes the {runs} again where "
        f"{'they are' if cases[1:] else 'it is'} needed."
    )


def adopt_command(
    path: Path, source: int, assignments: list[str], store: Path | None, as_json: bool
) -> None:
    with stdout_reserved():
        resolved = load_study(path, {"store": store, "offline": False})
    report = adopt_results(resolved, source, parse_assignments(assignments, resolved.plan.problem))
    if as_json:
        print(json.dumps(report._asdict()))
        return
    known = f"; the store had {report.known} already" * bool(report.known)
    print(f"Adopted {counted(report.adopted, 'run')} of study {source}{known}.")
    if values := [f"{name} = {in_full(value)}" for name, value in report.values.items()]:
        print(f"They stand for {_some(values)}.")
    if report.replaced:
        print(f"Withdrew {counted(report.replaced, 'run')} adopted before with other values.")
    if report.conflicts:
        print(f"Left out {counted(report.conflicts, 'run')} that the edited model contradicts.")
    if report.outside:
        print(
            f"This study cannot use {report.outside} of them, which lie outside its space or its "
            "cases, or lack an output that it needs."
        )


def prune_command(path: Path, size: float, store: Path | None, as_json: bool) -> None:
    if math.isnan(size):
        raise InputError("must be a number of megabytes, such as 500.", "--to")
    require_store(store := find_store(path, store))
    with Store(store, write=True) as opened:
        archive = Archive(opened.database, runs_folder(store))
        before = archive.size()
        archive.prune(size)
        after = archive.size()
    pruned = ArchiveSize(before.runs - after.runs, before.bytes - after.bytes)
    if as_json:
        print(json.dumps({"pruned": pruned._asdict(), "archive": after._asdict()}))
        return
    print(
        f"Pruned the files of {counted(pruned.runs, 'run')} ({megabytes(pruned.bytes)}). "
        f"The archive has {counted(after.runs, 'run')} in {megabytes(after.bytes)}, and every "
        "result stays in the cache."
    )


def _some(items: Sequence[object]) -> str:
    """Join the first few items with commas, and say how many more there are."""
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more
