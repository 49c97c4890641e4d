"""The base class of the simulators that run SUMO."""

from typing import Any

import simcouple as sc
from simcouple_adapters.sumo.connection import Backend, sumo_version, uses_libsumo


class SumoBase(sc.Simulator):
    """A simulator that runs SUMO. It selects the back end and reports SUMO's version."""

    class Options(sc.Simulator.Options):
        """The options of every simulator that runs SUMO."""

        backend: Backend = "auto"
        """`"auto"` uses libsumo if it is installed, since it is faster. Results are the same."""

    options: Options

    takes_seed = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # libsumo can leak state from one simulation into the next.
        self.needs_fresh_process = uses_libsumo(self.options.backend)

    @classmethod
    def missing(cls) -> list[str]:
        try:
            sumo_version("auto")
        except sc.InputError as error:
            return [str(error)]
        return []

    def version(self) -> str:
        return sumo_version(self.options.backend)

    def fingerprint(self) -> dict[str, Any]:
        return self.own_options("backend")
