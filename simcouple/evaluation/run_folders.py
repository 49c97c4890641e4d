"""The folders and logs of a study's runs."""

import os
import shutil
from collections.abc import Callable, Collection
from pathlib import Path

from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.trial import Trial

FAILED_FOLDERS = 10


def runs_folder(store: Path) -> Path:
    """Return the folder of a store's runs: `study.db` has `study.runs`."""
    return store.with_suffix(".runs") if store.suffix == ".db" else Path(f"{store}.runs")


def workdir(runs: Path | str, study: int, number: int, case: str = "") -> str:
    """Return the folder of a run. With cases, `00007.lift` lies beside `00007.wind`."""
    return f"{runs}/{study}/{number:05d}{'.' if case else ''}{case}"


def check_folder(runs: Path | str, study: int) -> str:
    """Return the folder of a run that repeats an earlier one, to check the simulator."""
    return f"{runs}/{study}/check"


class FolderCleaner:
    """Deletes the folders of finished runs, except the best designs' and the latest failures'."""

    def __init__(
        self,
        runs: Path,
        study: int,
        cases: Collection[str],
        trials: list[Trial],
        leaders: Callable[[], list[Candidate]],
    ) -> None:
        self._runs = str(runs)
        self._study = study
        self._cases = cases or [""]
        self._leaders = leaders
        self._held: set[int] = set()
        self._failed: set[int] = set()
        found = {entry.name.partition(".")[0] for entry in (runs / str(study)).glob("*/")}
        for number in map(int, filter(str.isdecimal, found)):
            if number < len(trials) and trials[number].outcome:
                self.note(trials[number])

    def note(self, trial: Trial) -> None:
        if any(os.access(folder, os.F_OK) for folder in self._folders(trial.number)):
            (self._held if trial.ok else self._failed).add(trial.number)

    def clean_up(self) -> None:
        if len(self._failed) > FAILED_FOLDERS:
            self._keep(self._failed, set(sorted(self._failed)[-FAILED_FOLDERS:]))
        if self._held:
            runs = ((trial.number for trial in leader.trials) for leader in self._leaders())
            self._keep(self._held, {max(self._held.intersection(r), default=-1) for r in runs})

    def _keep(self, numbers: set[int], wanted: set[int]) -> None:
        for number in numbers - wanted:
            for folder in self._folders(number):
                shutil.rmtree(folder, ignore_errors=True)
        numbers &= wanted

    def _folders(self, number: int) -> list[str]:
        return [workdir(self._runs, self._study, number, case) for case in self._cases]
