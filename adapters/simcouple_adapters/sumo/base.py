"""What the simulators on SUMO share."""

from typing import Any

import simcouple as sc
from simcouple_adapters.sumo.connection import Backend, sumo_version, uses_libsumo


class SumoBase(sc.Simulator):
    class Options(sc.Simulator.Options):
        backend: Backend = "auto"
        """libsumo is faster, and is taken where it is installed. Both give the same results."""

    options: Options

    takes_seed = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # libsumo has carried state from one simulation into the next.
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
