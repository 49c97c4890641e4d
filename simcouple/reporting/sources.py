"""From what a user names to its report."""

from functools import partial
from os import PathLike
from pathlib import Path

from simcouple.comparison.running import read_comparison
from simcouple.comparison.standings import Comparison
from simcouple.errors import InputError, describe_exception
from simcouple.findings.pictures import plugin_pictures
from simcouple.findings.reading import find_store, read_study
from simcouple.findings.result import Result
from simcouple.planning.coupling import Coupling
from simcouple.planning.studyfile import is_store, load_study
from simcouple.reporting.comparison import comparison_report
from simcouple.reporting.report import Report, Section
from simcouple.reporting.study import study_report
from simcouple.study.study import Study
from simcouple.tomlfile import read_toml

_PICTURES = "The plugins' own pictures"


def report_of(source: object, store: Path | None, number: int | None) -> Report:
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
        coupling = load_study(path, {"store": store, "offline": True}) if is_file else None
    except InputError:  # What is stored can be reported, whatever has become of the file.
        coupling = None
    if coupling is None or result.about["fingerprint"] not in coupling.profile.fingerprints:
        return study_report(result)
    plan = coupling.plan
    if plan.problem.space.keys() != result.problem.space.keys():
        return study_report(result)
    return study_report(result, next(iter(plan.starts), None), partial(_pictures, coupling, result))


def _pictures(coupling: Coupling, result: Result) -> Section | None:
    try:
        figures = plugin_pictures(coupling, result)
    except Exception as error:
        return Section(_PICTURES, text=[f"They could not be drawn: {describe_exception(error)}"])
    return Section(_PICTURES, figures=figures) if figures else None
