"""The commands `status` and `export`."""

import json
import sys
from pathlib import Path

from simcouple.cli.terminal import note
from simcouple.config.study_file import is_store
from simcouple.reporting.export import exported_trials, output_file, write_csv, write_json
from simcouple.reporting.text.formats import columns, counted, megabytes, plugin_names
from simcouple.reporting.text.summary import summarize
from simcouple.storage.records import StudyRecord
from simcouple.study.results.stored_study import find_store, read_study
from simcouple.util.errors import InputError


def status_command(path: Path, store: Path | None, number: int | None, as_json: bool) -> None:
    store = find_store(path, store)
    reading = read_study(store, path.name, number)
    result, record = reading.result, reading.record
    if as_json:
        more = {"running": result.stop_reason is None, "archive": reading.archive._asdict()}
        print(json.dumps(result.to_dict() | more))
        return
    state = result.stop_reason or f"running, {reading.in_flight} in flight"
    print(
        f"Study {record.id} ({plugin_names(record.labels)}): "
        f"{result.evaluations} of {record.budget} evaluations, {result.failed} failed; {state}."
    )
    print(*summarize(result, store), sep="\n")
    if (archive := reading.archive).runs:
        print(f"Archive: {counted(archive.runs, 'run')} in {megabytes(archive.bytes)}.")
    if reading.others:
        rows = list(map(_row, reading.others))
        print("Other studies in this store (--study N shows one):", *columns(rows), sep="\n")


def _row(study: StudyRecord) -> list[str]:
    size, kind = counted(study.finished, "evaluation"), "offline" * ("offline" in study.variant)
    return [str(study.id), study.name, study.labels["optimizer"], size, kind]


def export_command(
    path: Path, store: Path | None, number: int | None, output: Path | None, as_json: bool
) -> None:
    result = read_study(find_store(path, store), path.name, number).result
    if output is None or str(output) == "-":
        (write_json if as_json else write_csv)(result, sys.stdout)
        return
    write = write_json if wants_json(output) or as_json else write_csv
    with output_file(output) as stream:
        write(result, stream)
    note(f"Wrote {counted(len(exported_trials(result)), 'trial')} to {output}.")


def wants_json(output: Path) -> bool:
    """Return whether an output file is JSON. Raise `InputError` if it is neither that nor CSV."""
    if output.suffix.lower() not in (".csv", ".json", ".txt", "") or is_store(output):
        raise InputError("must be a .csv or .json file.", key="--output", file=str(output))
    return output.suffix.lower() == ".json"
