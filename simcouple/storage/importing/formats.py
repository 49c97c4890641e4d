"""The formats that can be imported, each turned into a plain table with one row for each run.

Besides plain tables, they are Dakota's tabular data, the results of TOE (the TimeNET Optimization
Environment), and our own CSV and JSON exports.
"""

import json
from pathlib import Path
from statistics import NormalDist
from typing import Any

from simcouple.problem.series import Series
from simcouple.storage.importing.result_table import ImportOptions, ResultTable
from simcouple.util.compressed_files import read_decompressed
from simcouple.util.errors import InputError, SimulationError
from simcouple.util.number_parsing import parse_number
from simcouple.util.tables.header import folded
from simcouple.util.tables.parser import parse_table
from simcouple.util.tables.rows import Row, has_unclosed_quote
from simcouple.util.tables.workbooks import MAX_MB, is_workbook
from simcouple.util.text_files import decode_text, guess_encoding

_DAKOTA_IDS = ("evalid", "interface")
_TOE_MEASURE = {
    "measurename", "meanvalue", "variance", "conf.intervalmin", "conf.intervalmax", "epsilon",
    "simulationtime",
}  # fmt: skip
_TOE_LEVELS = ("confidenceintervall", "configuredconfidenceintervall")
_TOE_CONTROLS = {*_TOE_LEVELS, "endtime", "maxrelerror", "maxtime", "seed"}
_TOE_NAN = 1e308


def read_results(
    path: Path, names: list[str], choices: list[str], options: ImportOptions
) -> ResultTable:
    """Return a file's table with one row for each run.

    The study's `names` tell which row is the header. With its `choices`, they tell the code page.
    """
    table = _read_table(read_decompressed(path, MAX_MB), names, choices, options)
    _to_plain_table(table)
    return table


def _read_table(
    data: bytes, names: list[str], choices: list[str], options: ImportOptions
) -> ResultTable:
    content: str | bytes = data
    if not (is_workbook(data) or options.sheet):
        content = decode_text(data, options.encoding or guess_encoding(data, names + choices))
        if content.lstrip().startswith(("{", "[{")):
            return _from_json_export(content)
    try:
        table = parse_table(
            content, [*names, "measurename"], header=options.header, sheet=options.sheet
        )
    except InputError as error:
        error.message += " Add one, or use --header." * error.message.startswith("has no header")
        raise
    for row in (row for row in table.rows if has_unclosed_quote(row.text, table.separator)):
        raise InputError("has an unclosed quote. Close or remove it.", table.where(row))
    return ResultTable(**vars(table))


def _from_json_export(text: str) -> ResultTable:
    try:
        export = json.loads(text.rstrip("\x1a"))
        return _from_trials(export["trials"], export.get("cases", {}))
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError, SimulationError):
        raise InputError("is not a JSON export of simcouple. Save it as .csv.") from None


def _to_plain_table(table: ResultTable) -> None:
    """Recognize a format by its column names, and change the table in place."""
    names = [folded(name) for name in table.names]
    if "measurename" in names and "meanvalue" in names:
        _from_toe(table, names)
    elif names[0] == "evalid" or (names[0] == "interface" and table.separator == " "):
        for row in table.rows:  # Dakota leaves out the responses that it did not compute.
            row.cells.extend([""] * (len(names) - len(row.cells)))
        _require_width(table)
        table.keep_columns([i for i, n in enumerate(names) if i > 1 or n not in _DAKOTA_IDS])
    elif names[:2] == ["trial", "status"] and {"feasible", "role", "fidelity"} <= set(names):
        _from_export(table, names)


def _from_trials(trials: Any, cases: Any) -> ResultTable:
    """Return a JSON export's trials as the CSV export would have them, but with their series."""
    inputs = {f"{name}.{case}": v for case, own in cases.items() for name, v in own.items()}
    trials = [trial | {"params": trial["params"] | inputs} for trial in trials]
    for trial in trials:  # An output may repeat a case's input.
        trial["outputs"] = {name: v for name, v in trial["outputs"].items() if name not in inputs}
    groups = {
        key: list(dict.fromkeys(name for trial in trials for name in trial[key]))
        for key in ("params", "outputs", "errors")
    }
    details = ["feasible", "seed", "role", "fidelity", "duration", "replayed"]
    rows = []
    for trial in trials:
        series = {name: Series(**points) for name, points in trial["series"].items()}
        tables = {**trial, "outputs": trial["outputs"] | series}
        cells = [trial["trial"], trial["status"]]
        cells += (tables[key].get(name) for key, names in groups.items() for name in names)
        cells += (trial.get(key) for key in details)
        rows.append(Row(trial["trial"], [_as_exported(cell) for cell in cells]))
    errors = [f"{name}_error" for name in groups["errors"]]
    names = ["trial", "status", *groups["params"], *groups["outputs"], *errors, *details]
    return ResultTable([_as_exported(name) for name in names], rows, row_label="trial")


def _as_exported(cell: object) -> Any:
    """Return a cell as the CSV export writes it."""
    if isinstance(cell, str) and cell.startswith("'"):
        return f"'{cell}"
    return "" if cell is None else json.dumps(cell) if isinstance(cell, dict | list) else cell


def _from_export(table: ResultTable, names: list[str]) -> None:
    """Keep the exported trials that were simulated with success at the study's own fidelity.

    Where a name stands twice, the export's own column is the last, since the user's come first.
    """
    _require_width(table)
    at = {name: index for index, name in enumerate(names)}
    own = {name: index for name, index in at.items() if index >= at["feasible"]}
    rows, table.rows = table.rows, []
    for row in rows:
        if row.cells[1] != "ok":
            table.skip(row, "failed")
        elif row.cells[own["fidelity"]]:
            table.skip(row, "run at another fidelity")
        elif "replayed" in own and row.cells[own["replayed"]] not in ("", "exact"):
            table.skip(row, "not simulated, but made up by an offline run")
        else:
            table.rows.append(Row(row.number, list(map(_unescaped, row.cells))))
    table.names = list(map(_unescaped, table.names))
    if "duration" in own:
        table.duration = table.names[own["duration"]] = "duration of the run"
    kept = [own[name] for name in ("seed", "duration") if name in own]
    table.keep_columns([*range(2, at["feasible"]), *kept])


def _unescaped(cell: Any) -> Any:
    return cell.removeprefix("'") if isinstance(cell, str) else cell


def _from_toe(table: ResultTable, names: list[str]) -> None:
    """Join the rows of each run, since TOE writes one row for each of a run's measures."""
    _require_width(table)
    inputs = [i for i, name in enumerate(names) if name not in _TOE_MEASURE]
    runs: list[tuple[Row, dict[str, tuple[Any, Any]]]] = []
    for row in table.rows:
        cells = dict(zip(names, row.cells, strict=False))
        values = [_toe_number(row.cells[index]) for index in inputs]
        if not runs or runs[-1][0].cells != values or cells["measurename"] in runs[-1][1]:
            runs.append((Row(row.number, values), {}))
        runs[-1][1][cells["measurename"]] = _toe_number(cells["meanvalue"]), _toe_error(cells)
    measures = list(dict.fromkeys(name for _, found in runs for name in found))
    for row, found in runs:
        row.cells.extend(part for name in measures for part in found.get(name, ("", "")))
    table.rows = [row for row, _ in runs]
    table.names = [table.names[index] for index in inputs]
    table.duration = next((name for name in table.names if folded(name) == "usedcputime"), None)
    kept = [i for i, name in enumerate(table.names) if folded(name) not in _TOE_CONTROLS]
    table.names += (f"{name}{suffix}" for name in measures for suffix in ("", "_error"))
    table.keep_columns([*kept, *range(len(inputs), len(table.names))])


def _toe_number(cell: Any) -> Any:
    """Return a cell's number, or "" for TOE's NaN. TOE writes no thousands separators."""
    number = parse_number(cell.replace(",", "."), ".") if isinstance(cell, str) else cell
    return cell if number is None else number if abs(number) < _TOE_NAN else ""


def _toe_error(cells: dict[str, Any]) -> Any:
    """Return the standard error that follows from a confidence interval and its level."""
    level = next((cells[name] for name in _TOE_LEVELS if name in cells), "")
    parts = (cells.get("conf.intervalmin", ""), cells.get("conf.intervalmax", ""), level)
    low, high, percent = map(_toe_number, parts)
    if any(isinstance(part, str) for part in (low, high, percent)) or not 1 < percent < 100:
        return ""
    return abs(high - low) / (2 * NormalDist().inv_cdf(0.5 + percent / 200))


def _require_width(table: ResultTable) -> None:
    for row in table.rows:
        if problem := table.width_problem(row):
            raise InputError(problem, table.where(row))
