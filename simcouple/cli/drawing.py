"""The command `draw`."""

from pathlib import Path

from simcouple.cli.terminal import note, stdout_reserved
from simcouple.errors import InputError, in_file
from simcouple.study.reading import read_study
from simcouple.study.studyfile import load_study


def draw_command(path: Path, store: Path | None, number: int | None, folder: Path) -> None:
    with stdout_reserved():
        coupling = load_study(path, {"store": store, "offline": True})
    plan = coupling.plan
    assert plan.settings.store
    result = read_study(plan.settings.store, path.name, number).result
    with in_file(path), stdout_reserved():
        if result.problem.space.keys() != plan.problem.space.keys():
            raise InputError("are not those of the stored study. Run this one first.", "parameters")
        pictures = dict(plan.optimizer.pictures(result.problem, result.trials))
        if coupling.model and (best := result.best or result.closest):
            before = plan.starts[0] if plan.starts else plan.problem.space.typical()
            pictures |= coupling.model.simulator.pictures(before, best.params)
        if not pictures:
            raise InputError(f"{' and '.join(plan.labels.values())} have no pictures to draw.")
    for name, figure in pictures.items():
        target = folder / f"{name.replace('/', '_')}.png"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            figure.savefig(target, dpi=110)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}.", file=str(target)) from None
        note(f"Wrote {target}.")
