"""Running a study from Python."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simcouple.contracts.simulator import Simulator
from simcouple.display.progress import Progress
from simcouple.errors import in_file
from simcouple.findings.result import Result
from simcouple.model.loading import forget_files
from simcouple.planning.coupling import Coupling, make_coupling
from simcouple.planning.settings import parse_settings
from simcouple.planning.studyfile import load_study
from simcouple.registry import Registry
from simcouple.study.running import check_result, run_study, warn_of_no_effect

if TYPE_CHECKING:
    from simcouple.comparison.standings import Comparison
    from simcouple.importing.importing import Imported
    from simcouple.reporting.report import Report
    from simcouple.store.merging import Merged
    from simcouple.study.study import Study


def optimize(
    simulator: object,
    space: Mapping[str, object] | None = None,
    *,
    objectives: Mapping[str, object] | None = None,
    constraints: Mapping[str, object] | None = None,
    optimizer: object = "auto",
    start: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    progress: bool = False,
    retry_failed: bool = False,
    **settings: Any,
) -> Result:
    """Find the best settings of a function or a simulator.

    `settings` are the keys of a study file's `[run]`, and the options that every simulator has:
    `files`, `stochastic` and `fresh_process`. Without `store` nothing is written.
    """
    common = {key: settings.pop(key) for key in Simulator.Options.model_fields if key in settings}
    tables = {
        "simulator": _simulator_spec(simulator, common),
        "parameters": space,
        "objectives": objectives,
        "constraints": constraints,
        "optimizer": optimizer,
        "start": start,
    }
    forget_files()
    coupling = make_coupling(tables, parse_settings(settings), Registry(), Path.cwd())
    return _run(coupling, progress, retry_failed)


def run(
    study: str | PathLike[str],
    *,
    progress: bool = False,
    retry_failed: bool = False,
    **settings: Any,
) -> Result:
    """Run a study file, or continue it. `settings` replace keys of its `[run]`."""
    coupling = load_study(Path(study), settings)
    with in_file(study):
        return _run(coupling, progress, retry_failed)


def import_table(
    study: str | PathLike[str],
    table: str | PathLike[str],
    *,
    store: str | PathLike[str] | None = None,
    **options: Any,
) -> "Imported":
    """Put a table's rows into a study's cache. `options` are the flags of `cache import`."""
    from simcouple.importing.importing import ImportOptions, import_rows

    return import_rows(Path(study), Path(table), ImportOptions.parse(options), store)


def merge_stores(into: str | PathLike[str], other: str | PathLike[str]) -> "Merged":
    """Add the results and studies of `other` that the store `into` lacks."""
    from simcouple.store.merging import merge

    return merge(Path(into), Path(other))


def compare(file: str | PathLike[str], *, progress: bool = False, **settings: Any) -> "Comparison":
    """Run a comparison file, or continue it. `settings` replace keys of its `[run]`."""
    from simcouple.comparison.running import run_comparison

    return run_comparison(Path(file), settings, progress)


def report(
    source: "str | PathLike[str] | Result | Study | Comparison",
    *,
    store: str | PathLike[str] | None = None,
    study: int | None = None,
) -> "Report":
    """The page, figures and data frame of a result or a comparison, or of a file or a store."""
    from simcouple.reporting.sources import report_of

    return report_of(source, Path(store) if store else None, study)


def _run(coupling: Coupling, progress: bool, retry_failed: bool) -> Result:
    result = run_study(coupling, Progress if progress else None, retry_failed)
    check_result(result, coupling.plan.settings.store)
    warn_of_no_effect(result)
    return result


def _simulator_spec(simulator: object, options: dict[str, Any]) -> object:
    if isinstance(simulator, Simulator):
        return simulator.with_options(**options) if options else simulator
    if isinstance(simulator, Mapping):
        return {**simulator, **options}
    if callable(simulator) and not isinstance(simulator, type):
        return {"name": "python", "function": simulator, **options}
    return {"name": simulator, **options}
