"""What the simulators on OpenFOAM share: the installation, and running in it."""

from pathlib import Path
from typing import Any

from pydantic import Field

import simcouple as sc
from simcouple_adapters.openfoam.applications import Applications
from simcouple_adapters.openfoam.installation import Installation, find_installation


class Foam(sc.Simulator):
    class Options(sc.Simulator.Options):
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
        """Where OpenFOAM lies says nothing of results; its version is stored beside them."""
        return self.own_options("bashrc", "launcher", "mpi")

    def installation(self) -> Installation:
        bashrc, launcher = self.options.bashrc, self.options.launcher
        if bashrc and not launcher:
            bashrc = str(self.folder / Path(bashrc).expanduser())
        return find_installation(bashrc, launcher)

    def applications(self, case: Path, filled: dict[str, str] | None = None) -> Applications:
        env = {name: str(value) for name, value in self.options.env.items()} | (filled or {})
        return Applications(self.installation(), case, env, self.options.diverged_above)
