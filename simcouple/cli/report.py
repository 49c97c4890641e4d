"""The commands `report` and `draw`."""

from pathlib import Path

from simcouple.cli.terminal import note, stdout_reserved
from simcouple.config.study_file import load_study
from simcouple.reporting.export import writing
from simcouple.reporting.html.sources import report_of
from simcouple.reporting.plugin_pictures import plugin_pictures
from simcouple.study.results.stored_study import read_study
from simcouple.util.errors import InputError, in_file


def report_command(path: Path, store: Path | None, number: int | None, output: Path | None) -> None:
    with stdout_reserved():
        report = report_of(path, store, number)
        report.save(output := output or path.with_suffix(".html"))
    note(f"Wrote {output}.")


def draw_command(path: Path, store: Path | None, number: int | None, folder: Path) -> None:
    with stdout_reserved():
        resolved = load_study(path, {"store": store, "offline": True})
    plan = resolved.plan
    assert plan.settings.store
    result = read_study(plan.settings.store, path.name, number).result
    with in_file(path), stdout_reserved():
        if result.problem.space.keys() != plan.problem.space.keys():
            raise InputError("are not those of the stored study. Run this one first.", "parameters")
        if not (pictures := plugin_pictures(resolved, result)):
            raise InputError(f"{' and '.join(plan.labels.values())} have no pictures to draw.")
    for name, figure in pictures.items():
        target = folder / f"{name.replace('/', '_')}.png"
        with writing(target):
            figure.savefig(target, dpi=110)
        note(f"Wrote {target}.")
