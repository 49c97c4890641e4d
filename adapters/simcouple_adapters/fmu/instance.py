"""One run of an unpacked FMU."""

import math
from pathlib import Path
from typing import Any

import simcouple as sc

_TROUBLE = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")


def run_fmu(folder: Path, debug: bool, **how: Any) -> Any:
    """FMPy's table of the course. `how` are arguments of its `simulate_fmu`."""
    import fmpy

    description = fmpy.read_model_description(folder, validate=False)
    latest = -math.inf

    def advances(time: float, _: object) -> bool:
        """FMPy would try a discarded step again for ever."""
        nonlocal latest
        has_moved, latest = time > latest, time
        return has_moved or description.coSimulation is None

    try:
        instance = fmpy.instantiate_fmu(str(folder), description, debug_logging=debug)
        # Some FMUs say why they fail only when they log.
        wanted = [kind.name for kind in description.logCategories if kind.name in _TROUBLE]
        if wanted and not debug:
            instance.setDebugLogging(True, wanted)
        how |= {"model_description": description, "fmu_instance": instance}
        course = fmpy.simulate_fmu(str(folder), step_finished=advances, **how)
    except Exception as error:
        hint = "" if debug else ". With debug = true its log may say more"
        raise sc.SimulationError(f"the FMU failed: {str(error).rstrip('.')}{hint}") from None
    instance.freeInstance()  # It also unloads the library, with any state in it.
    return course
