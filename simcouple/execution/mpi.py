"""Environment variables that turn off MPI's binding of ranks to cores.

By default each `mpirun` binds its ranks from the first core on, so parallel runs share those
cores while the others stay idle.
"""

import os
import re
from collections.abc import Iterable
from contextlib import suppress

# For each library: a pattern for its variables on binding, and the values that turn binding off.
_UNBINDING = {
    r"(OMPI|PRTE)_MCA_hwloc_(base|default)_(bind|cpu_)": {
        "OMPI_MCA_hwloc_base_binding_policy": "none",  # Open MPI 4
        "PRTE_MCA_hwloc_default_binding_policy": "none",  # Open MPI 5
    },
    r"I_MPI_PIN": {"I_MPI_PIN": "off"},  # Intel MPI
    r"MV[2P]_(ENABLE_AFFINITY|CPU_MAPPING|CPU_BINDING|HYBRID_BINDING)": {
        "MV2_ENABLE_AFFINITY": "0",  # MVAPICH2
        "MVP_ENABLE_AFFINITY": "0",  # MVAPICH 3
    },
}
_OPEN_MPI_FILES = ("~/.openmpi/mca-params.conf", "~/.prte/mca-params.conf")


def mpi_defaults(chosen: Iterable[str] = ()) -> dict[str, str]:
    """Variables that unbind each MPI library, unless a `chosen` variable sets its binding."""
    names = [*chosen, *_open_mpi_parameters()]
    return {
        name: value
        for pattern, variables in _UNBINDING.items()
        if not any(map(re.compile(pattern).match, names))
        for name, value in variables.items()
    }


def _open_mpi_parameters() -> list[str]:
    """The variables that would override a line in the user's own files."""
    names = []
    for path in map(os.path.expanduser, _OPEN_MPI_FILES):
        with suppress(OSError), open(path, encoding="latin-1") as file:
            names += re.findall(r"^\s*(\w+)\s*=", file.read(), re.MULTILINE)
    return [f"OMPI_MCA_{name}" for name in names]
