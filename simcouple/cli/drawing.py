"""The command `draw`."""

from pathlib import Path

from simcouple.cli.terminal import note, stdout_reserved
from simcouple.errors import InputError, StudyError, in_file
from simcouple.study.reading import read_study
from simcouple.study.studyfile import load_study


def draw_command(path: Path, store: Path | None, number: int | None, folder: Path) -> None:
    with stdout_reserved():
        coupling = load_study(path, {"store": store, "offline": True})
    plan = coupling.plan
    assert plan.settings.store
    result = read_study(plan.settings.store, path.name, number).result
    if result.best is None:
        raise StudyError("The study has no best setting to draw yet.")
    with in_file(path):
        if coupling.model is None or result.best.params.keys() != set(plan.problem.space):
            raise InputError("is not the stored study's model. Run this one first.", "simulator")
        before = plan.starts[0] if plan.starts else plan.problem.space.coerce({})
        with stdout_reserved():
            pictures = coupling.model.simulator.pictures(before, result.best.params)
        if not pictures:
            raise InputError(f"{plan.labels['simulator']} draws no pictures.", "simulator")
    for name, figure in pictures.items():
        target = folder / f"{Path(name).name}.png"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            figure.savefig(target, dpi=110)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}.", file=str(target)) from None
        note(f"Wrote {target}.")
