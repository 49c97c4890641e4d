"""Other programs' tables, and our own export, turned into plain ones: a row for each run."""

import json
from statistics import NormalDist
from typing import Any

from simcouple.interfaces.outcome import Series
from simcouple.storage.importing.table import Row, Table, folded
from simcouple.util.errors import InputError, SimulationError
from simcouple.util.number_parsing import parse_number

_DAKOTA_IDS = ("evalid", "interface")
_TOE_MEASURE = {
    "measurename", "meanvalue", "variance", "conf.intervalmin", "conf.intervalmax", "epsilon",
    "simulationtime",
}  # fmt: skip
_TOE_LEVELS = ("confidenceintervall", "configuredconfidenceintervall")
_TOE_CONTROLS = {*_TOE_LEVELS, "endtime", "maxrelerror", "maxtime", "seed"}
_TOE_NAN = 1e308


def simplify(table: Table) -> None:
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


def from_json_export(export: Any) -> Table:
    """The table that the CSV export would be, but with its series."""
    trials = export["trials"]
    groups = {
        key: list(dict.fromkeys(name for trial in trials for name in trial[key]))
        for key in ("params", "outputs", "errors")
    }
    details = ["feasible", "seed", "role", "fidelity", "duration", "replayed"]
    rows = []
    for trial in trials:
        try:
            series = {name: Series(**points) for name, points in trial["series"].items()}
        except SimulationError as error:
            raise ValueError(error) from None
        tables = {**trial, "outputs": trial["outputs"] | series}
        cells = [trial["trial"], trial["status"]]
        cells += (tables[key].get(name) for key, names in groups.items() for name in names)
        cells += (trial.get(key) for key in details)
        rows.append(Row(trial["trial"], [_as_exported(cell) for cell in cells]))
    errors = [f"{name}_error" for name in groups["errors"]]
    names = ["trial", "status", *groups["params"], *groups["outputs"], *errors, *details]
    return Table([_as_exported(name) for name in names], rows, unit="trial")


def _as_exported(cell: object) -> Any:
    if isinstance(cell, str) and cell.startswith("'"):
        return f"'{cell}"
    return "" if cell is None else json.dumps(cell) if isinstance(cell, dict) else cell


def _from_export(table: Table, names: list[str]) -> None:
    """Its own columns are the last of their names, since the user's come before them."""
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


def _from_toe(table: Table, names: list[str]) -> None:
    """TOE writes a row for each measure of a run, and no thousands' separators."""
    _require_width(table)
    settings = [i for i, name in enumerate(names) if name not in _TOE_MEASURE]
    runs: list[tuple[Row, dict[str, tuple[Any, Any]]]] = []
    for row in table.rows:
        cells = dict(zip(names, row.cells, strict=False))
        values = [_toe_number(row.cells[index]) for index in settings]
        if not runs or runs[-1][0].cells != values or cells["measurename"] in runs[-1][1]:
            runs.append((Row(row.number, values), {}))
        runs[-1][1][cells["measurename"]] = _toe_number(cells["meanvalue"]), _toe_error(cells)
    measures = list(dict.fromkeys(name for _, found in runs for name in found))
    for row, found in runs:
        row.cells.extend(part for name in measures for part in found.get(name, ("", "")))
    table.rows = [row for row, _ in runs]
    table.names = [table.names[index] for index in settings]
    table.duration = next((name for name in table.names if folded(name) == "usedcputime"), None)
    kept = [i for i, name in enumerate(table.names) if folded(name) not in _TOE_CONTROLS]
    table.names += (f"{name}{suffix}" for name in measures for suffix in ("", "_error"))
    table.keep_columns([*kept, *range(len(settings), len(table.names))])


def _toe_number(cell: Any) -> Any:
    number = parse_number(cell.replace(",", "."), ".") if isinstance(cell, str) else cell
    return cell if number is None else number if abs(number) < _TOE_NAN else ""


def _toe_error(cells: dict[str, Any]) -> Any:
    """The standard error, from the interval and its level."""
    level = next((cells[name] for name in _TOE_LEVELS if name in cells), "")
    parts = (cells.get("conf.intervalmin", ""), cells.get("conf.intervalmax", ""), level)
    low, high, percent = map(_toe_number, parts)
    if any(isinstance(part, str) for part in (low, high, percent)) or not 1 < percent < 100:
        return ""
    return abs(high - low) / (2 * NormalDist().inv_cdf(0.5 + percent / 200))


def _require_width(table: Table) -> None:
    for row in table.rows:
        if problem := misfit(row, len(table.names)):
            raise InputError(problem, f"{table.unit} {row.number}")


def misfit(row: Row, width: int) -> str | None:
    """Why a row does not fit under its header."""
    if len(row.cells) < width or any(cell != "" for cell in row.cells[width:]):
        return f"has {len(row.cells)} cells where the header has {width}. Correct or remove it."
    return None
