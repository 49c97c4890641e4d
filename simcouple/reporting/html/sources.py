"""The choice of report for whatever a user names: a result, a comparison or a file."""

from functools import partial
from os import PathLike
from pathlib import Path

from simcouple.comparison.results import Comparison
from simcouple.comparison.run_comparison import read_comparison
from simcouple.config.resolved_study import ResolvedStudy
from simcouple.config.study_file import is_store, load_study
from simcouple.reporting.html.comparison import comparison_report
from simcouple.reporting.html.report import Report, Section
from simcouple.reporting.html.study import study_report
from simcouple.reporting.plugin_pictures import plugin_pictures
from simcouple.study.ask_tell import Study
from simcouple.study.results.result import Result
from simcouple.study.results.stored_study import find_store, read_study
from simcouple.util.errors import InputError, describe_exception
from simcouple.util.toml_files import read_toml

_PICTURES = "Pictures drawn by the plugins"


def report_of(source: object, store: Path | None, number: int | None) -> Report:
    """Return the report of `source`. For a file, `store` and `number` select the study.

    The plugins' pictures are included only if the study file still describes the stored model.
    """
    if isinstance(source, Result | Study):
        return study_report(source.result if isinstance(source, Study) else source)
    if isinstance(source, Comparison):
        return comparison_report(source)
    if not isinstance(source, str | PathLike):
        raise InputError(f"a report needs a result, a comparison or a file, not {source!r:.60}.")
    path = Path(source)
    is_file = path.is_file() and not is_store(path)
    if is_file and "problems" in read_toml(path):
        return comparison_report(read_comparison(path, store), path.name)
    store = find_store(path, store)
    result = read_study(store, path.name, number).result
    try:
        resolved = load_study(path, {"store": store, "offline": True}) if is_file else None
    except InputError:  # The stored study can be reported even if its file no longer loads.
        resolved = None
    if resolved is None or result.about["fingerprint"] not in resolved.profile.fingerprints:
        return study_report(result)
    plan = resolved.plan
    if plan.problem.space.keys() != result.problem.space.keys():
        return study_report(result)
    return study_report(result, next(iter(plan.starts), None), partial(_pictures, resolved, result))


def _pictures(resolved: ResolvedStudy, result: Result) -> Section | None:
    try:
        figures = plugin_pictures(resolved, result)
    except Exception as error:
        return Section(_PICTURES, text=[f"They could not be drawn: {describe_exception(error)}"])
    return Section(_PICTURES, figures=figures) if figures else None
