"""Reading a study file, which is TOML."""

from collections.abc import Mapping
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

from simcouple.config.registry import Registry
from simcouple.config.resolved_study import ResolvedStudy, resolve_study
from simcouple.config.run_settings import RunSettings, parse_settings
from simcouple.execution.model.importer import forget_files
from simcouple.problem.problem_tables import as_table
from simcouple.util.errors import InputError, in_file, refuse_unknown, under_key
from simcouple.util.toml_files import read_toml

TABLES = (
    *("simulator", "parameters", "cases", "formulas", "objectives", "constraints"),
    *("optimizer", "start", "run", "plugins"),
)


def load_study(path: Path, overrides: Mapping[str, Any]) -> ResolvedStudy:
    """Build all that a study file describes. `overrides` replace keys of its `[run]`."""
    tables = read_tables(path)
    settings = run_settings(path, tables, overrides)
    folder = path.absolute().parent
    with in_file(path):
        if "simulator" not in tables and not settings.offline:
            raise InputError('is missing. Add a [simulator] table with name = "...".', "simulator")
        forget_files()
        registry = load_registry(tables, folder, lenient=settings.offline)
        return resolve_study(tables, settings, registry, folder, path.name)


def load_registry(tables: Mapping[str, Any], folder: Path, lenient: bool = False) -> Registry:
    """Return a registry of the installed plugins and those in the files that a study names."""
    registry = Registry()
    files = tables.get("plugins", [])
    with under_key("plugins"):
        for file in files if isinstance(files, list) else [files]:
            if not isinstance(file, str):
                raise InputError('must list Python files: plugins = ["my_plugin.py"].')
            try:
                registry.add_file(Path(file), folder)
            except InputError as error:
                if not lenient:  # Offline, a simulator's plugin may import a tool that is missing.
                    raise
                registry.problems.append(str(error))
    return registry


def run_settings(
    path: Path, tables: Mapping[str, Any], overrides: Mapping[str, Any]
) -> RunSettings:
    """Return the file's `[run]` settings with `overrides` applied.

    Paths in the file start at its folder, and those in `overrides` at the current folder.
    """
    with in_file(path):
        table = {"store": f"{path.stem}.db", **as_table(tables.get("run"), "run")}
        with under_key("run"), chdir(path.absolute().parent):
            from_file = RunSettings.parse(table)
    given = parse_settings(overrides)
    return from_file.model_copy(update={key: getattr(given, key) for key in given.model_fields_set})


def read_tables(path: Path) -> dict[str, Any]:
    if is_store(path):
        raise InputError("is a store. Name the study file, which ends in .toml.", file=str(path))
    if path.is_dir():
        raise InputError(
            f"is a folder. Name the study file: {path / 'study.toml'}.", file=str(path)
        )
    tables = read_toml(path)
    with in_file(path):
        for key in tables.keys() & RunSettings.model_fields.keys():
            raise InputError("belongs in the [run] table. Move it there.", key=key)
        refuse_unknown(tables, TABLES)
    return tables


def is_store(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with open(path, "rb") as file:
                return file.read(13) == b"SQLite format"
    return False
