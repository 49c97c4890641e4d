"""The folders and logs of a study's runs."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

from simcouple.contracts.candidate import Candidate
from simcouple.contracts.trial import Trial


def runs_folder(store: Path) -> Path:
    """Where the runs of a store live: `study.db` has `study.runs`."""
    return store.with_suffix(".runs") if store.suffix == ".db" else Path(f"{store}.runs")


def workdir(runs: Path | str, study: int, number: int) -> str:
    return f"{runs}/{study}/{number:05d}"


class Tidier:
    """Removes the folder of a successful run unless, and until, it is that of a leader."""

    def __init__(
        self, runs: Path, study: int, trials: list[Trial], leaders: Callable[[], list[Candidate]]
    ) -> None:
        self._runs = str(runs)
        self._study = study
        self._leaders = leaders
        found = (entry.name for entry in (runs / str(study)).glob("*") if entry.name.isdecimal())
        self._held = {n for n in map(int, found) if n < len(trials) and trials[n].ok}

    def note(self, trial: Trial) -> None:
        if trial.ok and os.access(workdir(self._runs, self._study, trial.number), os.F_OK):
            self._held.add(trial.number)

    def tidy(self) -> None:
        if not self._held:
            return
        wanted = {
            max(self._held.intersection(trial.number for trial in leader.trials), default=-1)
            for leader in self._leaders()
        }
        for number in self._held - wanted:
            shutil.rmtree(workdir(self._runs, self._study, number), ignore_errors=True)
        self._held &= wanted
