"""Environment variables that let MPI use all the cores that a study has.

By default each `mpirun` binds its ranks from the first core on, so parallel runs share those
cores while the others stay idle. Under Slurm, it counts the job's tasks and not its cores.
"""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from simcouple.util.text_files import decode_text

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
_OVERSUBSCRIBING = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
}
_OPEN_MPI_FILES = ("~/.openmpi/mca-params.conf", "~/.prte/mca-params.conf")


def mpi_defaults(chosen: Iterable[str] = ()) -> dict[str, str]:
    """Return the variables that turn off core binding in each MPI library.

    A library is left alone if one of the variables in `chosen` already sets its binding.
    """
    names = [*chosen, *_open_mpi_parameters()]
    return {
        name: value
        for pattern, variables in _UNBINDING.items()
        if not any(map(re.compile(pattern).match, names))
        for name, value in variables.items()
    }


def slurm_slots(env: Mapping[str, str]) -> dict[str, str]:
    """Return the variables that let `mpirun` start a rank on each core of this Slurm job.

    A job of one task, as dask-jobqueue submits, gets a slot for each core. Several tasks are the
    user's own layout of ranks, so that stays the default, and `mpirun` may exceed it.
    """
    tasks = _total(env.get("SLURM_TASKS_PER_NODE", ""))
    cores = _total(env.get("SLURM_JOB_CPUS_PER_NODE", ""))
    cores = cores or tasks * _total(env.get("SLURM_CPUS_PER_TASK", ""))
    if not 0 < tasks < cores:
        return {}
    if tasks == 1:
        return {"SLURM_TASKS_PER_NODE": str(cores)}
    chosen = [*env, *_open_mpi_parameters()]
    return {} if any("_MCA_rmaps_" in name for name in chosen) else _OVERSUBSCRIBING


def _total(counts: str) -> int:
    """Return the sum of Slurm's counts for each node, which are written as in `16(x2),8`."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", counts)
    return sum(int(count) * int(nodes or 1) for count, nodes in groups)


def _open_mpi_parameters() -> list[str]:
    """Return the parameters that the user's Open MPI files set, as names of variables."""
    names = []
    for path in map(os.path.expanduser, _OPEN_MPI_FILES):
        with suppress(OSError), open(path, "rb") as file:
            names += re.findall(r"^\s*(\w+)\s*=", decode_text(file.read()), re.MULTILINE)
    return [f"OMPI_MCA_{name}" for name in names]
