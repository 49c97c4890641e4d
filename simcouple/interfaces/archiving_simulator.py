"""The interface of a simulator whose runs are archived, so that they can be read again."""

from abc import abstractmethod
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from simcouple.interfaces.outcome import Outputs
from simcouple.interfaces.simulator import Run, Simulator
from simcouple.util.errors import InputError, SimulationError


class NotArchived(SimulationError):
    """Raised by `read`: the run did not record what is asked for now, so it must be made again."""


def _relative(patterns: list[str]) -> list[str]:
    for pattern in map(PurePosixPath, patterns):
        if pattern.is_absolute() or ".." in pattern.parts or not pattern.parts:
            raise InputError(f'{str(pattern)!r} is not inside a run\'s folder. Write "*.dat".')
    return patterns


_Patterns = Annotated[
    list[str],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(_relative),
]


class ArchivingSimulator(Simulator):
    """A simulator that works in two steps: a slow `solve`, and a cheap `read` of its files.

    What `solve` prints, and the files that it writes in `run.workdir`, are archived. When only the
    reading has changed, `stage` and `read` are called around the archived files, without `solve`.
    So `solve` must hand everything on in those files, and nothing in attributes.
    """

    class Options(Simulator.Options):
        """The options that every archiving simulator has."""

        archive: _Patterns | None = None
        """The files of each run to archive, such as "*.dat", besides its log. Default: all that
        the solver wrote."""

    options: Options

    always_archived: tuple[str, ...] = ()
    """Patterns of the files that `read` always needs. They are archived whatever `archive` says."""

    def stage(self, run: Run) -> None:
        """Write the solver's inputs into `run.workdir`. These are made again, not archived."""

    @abstractmethod
    def solve(self, run: Run) -> None:
        """Run the solver in `run.workdir`."""

    @abstractmethod
    def read(self, run: Run) -> Outputs:
        """Find the outputs in `run.workdir` and `run.stdout`, after any cheap post-processing."""

    @abstractmethod
    def solver_fingerprint(self) -> dict[str, Any]:
        """Return the part of `fingerprint` on which `prepare`, `stage` and `solve` depend."""

    def reading_files(self) -> Collection[Path]:
        """Return those of the option `files` that only `read` is given."""
        return ()

    def simulate(self, run: Run) -> Outputs:
        self.stage(run)
        self.solve(run)
        return self.read(run)

    def own_options(self, *but: str) -> dict[str, Any]:
        return super().own_options("archive", *but)
