"""The functions that run, import, compare and report studies from Python."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simcouple.config.registry import Registry
from simcouple.config.resolved_study import ResolvedStudy, resolve_study
from simcouple.config.run_settings import parse_settings
from simcouple.config.study_file import load_study
from simcouple.execution.model.importer import forget_files
from simcouple.interfaces.simulator import Simulator
from simcouple.reporting.text.progress import Progress
from simcouple.study.results.result import Result
from simcouple.study.run_study import check_result, run_study, warn_of_no_effect
from simcouple.util.errors import InputError, in_file

if TYPE_CHECKING:
    from simcouple.comparison.results import Comparison
    from simcouple.reporting.html.report import Report
    from simcouple.storage.importing.table_import import Imported
    from simcouple.storage.merging import Merged
    from simcouple.study.ask_tell import Study


def optimize(
    simulator: object,
    space: Mapping[str, object] | None = None,
    *,
    objectives: Mapping[str, object] | None = None,
    constraints: Mapping[str, object] | None = None,
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    formulas: Mapping[str, object] | None = None,
    optimizer: object = "auto",
    start: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    progress: bool = False,
    retry_failed: bool = False,
    **settings: Any,
) -> Result:
    """Find the best design of a function or a simulator.

    `settings` are the keys of a study file's `[run]`, and the options that every simulator has:
    `files`, `stochastic` and `fresh_process`. Without `store` nothing is written.
    """
    common = {key: settings.pop(key) for key in Simulator.Options.model_fields if key in settings}
    tables = {
        "simulator": _simulator_spec(simulator, common),
        "parameters": space,
        "objectives": objectives,
        "constraints": constraints,
        "cases": cases,
        "formulas": formulas,
        "optimizer": optimizer,
        "start": start,
    }
    forget_files()
    resolved = resolve_study(tables, parse_settings(settings), Registry(), Path.cwd())
    return _run(resolved, progress, retry_failed)


def run(
    study: str | PathLike[str],
    *,
    progress: bool = False,
    retry_failed: bool = False,
    **settings: Any,
) -> Result:
    """Run a study file, or continue it. `settings` replace keys of its `[run]`."""
    resolved = load_study(Path(study), settings)
    with in_file(study):
        return _run(resolved, progress, retry_failed)


def import_table(
    study: str | PathLike[str],
    table: str | PathLike[str],
    *,
    store: str | PathLike[str] | None = None,
    **options: Any,
) -> "Imported":
    """Put a table's rows into a study's cache. `options` are the flags of `cache import`."""
    from simcouple.storage.importing.table_import import ImportOptions, import_rows

    parsed = ImportOptions.parse(options)
    resolved = load_study(Path(study), {"offline": True, "store": store})
    plan = resolved.plan
    if not plan.problem.space:
        raise InputError("is empty. List the table's parameters.", "parameters", str(study))
    return import_rows(Path(table), parsed, plan.problem, resolved.profile, plan.settings.store)


def merge_stores(into: str | PathLike[str], other: str | PathLike[str]) -> "Merged":
    """Add the results and studies of `other` that the store `into` lacks."""
    from simcouple.storage.merging import merge

    return merge(Path(into), Path(other))


def compare(file: str | PathLike[str], *, progress: bool = False, **settings: Any) -> "Comparison":
    """Run a comparison file, or continue it. `settings` replace keys of its `[run]`."""
    from simcouple.comparison.run_comparison import run_comparison

    return run_comparison(Path(file), settings, progress)


def report(
    source: "str | PathLike[str] | Result | Study | Comparison",
    *,
    store: str | PathLike[str] | None = None,
    study: int | None = None,
) -> "Report":
    """Return the report of a result, a comparison, a study file or a store.

    It has the HTML page, the figures and a data frame.
    """
    from simcouple.reporting.html.sources import report_of

    return report_of(source, Path(store) if store else None, study)


def _run(resolved: ResolvedStudy, progress: bool, retry_failed: bool) -> Result:
    result = run_study(resolved, Progress if progress else None, retry_failed)
    check_result(result, resolved.plan.settings.store)
    warn_of_no_effect(result)
    return result.nested()


def _simulator_spec(simulator: object, options: dict[str, Any]) -> object:
    if isinstance(simulator, Simulator):
        return simulator.with_options(**options) if options else simulator
    if isinstance(simulator, Mapping):
        return {**simulator, **options}
    if callable(simulator) and not isinstance(simulator, type):
        return {"name": "python", "function": simulator, **options}
    return {"name": simulator, **options}
