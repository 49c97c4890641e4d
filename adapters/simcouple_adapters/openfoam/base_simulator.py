"""The base class of the simulators that run OpenFOAM."""

from pathlib import Path
from typing import Any

from pydantic import Field

import simcouple as sc
from simcouple_adapters.openfoam.applications.installation import Installation, find_installation
from simcouple_adapters.openfoam.applications.runner import ApplicationRunner


class FoamSimulator(sc.Simulator):
    """A simulator that finds an OpenFOAM installation and runs applications in it."""

    class Options(sc.Simulator.Options):
        """The options that say where OpenFOAM is, and how its applications run."""

        bashrc: str | None = None
        """The etc/bashrc of the installation. Default: a sourced one, or one in a usual place."""
        launcher: str | None = None
        """A command to put before each application, such as `apptainer exec openfoam.sif`."""
        env: dict[str, str | int | float] = {}  # noqa: RUF012
        """Environment variables to add."""
        diverged_above: float = Field(1e8, gt=0)
        """A run is stopped when its continuity error or Courant number exceeds this."""

    options: Options

    copies_files = True

    @classmethod
    def missing(cls) -> list[str]:
        try:
            find_installation(None, None)
        except sc.InputError as error:
            return [str(error)]
        return []

    def version(self) -> str:
        return self.installation().version()

    def fingerprint(self) -> dict[str, Any]:
        """Return the options without those that only say where OpenFOAM is installed."""
        return self.own_options("bashrc", "launcher", "mpi")

    def installation(self) -> Installation:
        bashrc, launcher = self.options.bashrc, self.options.launcher
        if bashrc and not launcher:
            bashrc = str(self.folder / Path(bashrc).expanduser())
        return find_installation(bashrc, launcher)

    def runner(self, case: Path, filled: dict[str, str] | None = None) -> ApplicationRunner:
        """Return a runner for one case. `filled` has further environment variables."""
        env = {name: str(value) for name, value in self.options.env.items()} | (filled or {})
        return ApplicationRunner(self.installation(), case, env, self.options.diverged_above)
