"""Parallel runs under MPI are not bound to the same cores, and get those of their Slurm job."""

import os
import socket
import subprocess
import sys

import pytest

import simcouple as sc
from simcouple.execution.mpi import slurm_slots
from support import need_open_mpi

COUNT_CORES = "import os; print(len(os.sched_getaffinity(0)))"


@pytest.fixture
def cores(monkeypatch, tmp_path):
    need_open_mpi(monkeypatch)
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two cores on Linux")
    monkeypatch.setenv("HOME", str(tmp_path))
    return len(os.sched_getaffinity(0))


def value(simulator, **how):
    return sc.optimize(simulator, {"x": 1}, evaluations=1, **how).best.outputs["value"]


def cores_of_a_rank(flags="", env=None, **how):
    command = f"mpirun {flags} -np 1 {sys.executable} -c '{COUNT_CORES}'"
    return value({"name": "command", "command": command, "env": env or {}}, **how)


@pytest.mark.parametrize("executor", ["local", "dask"])
def test_a_commands_ranks_may_use_every_core(cores, executor):
    assert cores_of_a_rank(executor=executor) == cores


def test_so_may_those_of_a_python_model(cores):
    command = ["mpirun", "-np", "1", sys.executable, "-c", COUNT_CORES]
    assert value(lambda x: int(subprocess.check_output(command))) == cores


def test_a_binding_that_the_user_chose_is_left_alone(cores, monkeypatch, tmp_path):
    variable = "OMPI_MCA_hwloc_base_binding_policy"
    assert cores_of_a_rank("--bind-to hwthread") == 1
    assert cores_of_a_rank(env={variable: "hwthread"}) == 1
    monkeypatch.setenv(variable, "hwthread")
    assert cores_of_a_rank() == 1
    monkeypatch.delenv(variable)
    (tmp_path / ".openmpi").mkdir()
    (tmp_path / ".openmpi/mca-params.conf").write_text("hwloc_base_binding_policy = hwthread\n")
    assert cores_of_a_rank() == 1


@pytest.mark.parametrize(
    ("default", "chosen"),
    [
        ("PRTE_MCA_hwloc_default_binding_policy=none", "OMPI_MCA_hwloc_base_binding_policy"),
        ("I_MPI_PIN=off", "I_MPI_PIN_DOMAIN"),
        ("MV2_ENABLE_AFFINITY=0", "MV2_CPU_MAPPING"),
        ("MVP_ENABLE_AFFINITY=0", "MVP_CPU_BINDING_POLICY"),
    ],
)
def test_other_libraries_are_unbound_unless_their_binding_is_set(monkeypatch, default, chosen):
    is_set = {"name": "command", "command": f"env | grep -x {default} | wc -l"}
    assert value(is_set) == 1
    assert value(is_set | {"env": {chosen: "core"}}) == 0
    monkeypatch.setenv(chosen, "core")
    assert value(is_set) == 0


def ranks_in_a_job(monkeypatch, tasks, cores, flags):
    job = {"JOBID": 1, "NODELIST": socket.gethostname().split(".")[0], "TASKS_PER_NODE": tasks}
    for name, setting in (job | {"JOB_CPUS_PER_NODE": cores}).items():
        monkeypatch.setenv(f"SLURM_{name}", str(setting))
    return value({"name": "command", "command": f"mpirun {flags} echo rank | wc -l"})


@pytest.mark.parametrize(
    ("tasks", "has", "flags", "ranks"),
    [(1, 3, "-np 3", 3), (1, 3, "", 3), (1, 2, "-np 3", 0), (2, 4, "-np 4", 4), (2, 4, "", 2)],
)
def test_mpi_gets_the_cores_of_its_slurm_job(cores, monkeypatch, tasks, has, flags, ranks):
    assert ranks_in_a_job(monkeypatch, tasks, has, flags) == ranks


def test_a_job_with_a_task_on_each_core_of_its_nodes_is_left_alone():
    job = {"SLURM_TASKS_PER_NODE": "16(x2),8", "SLURM_JOB_CPUS_PER_NODE": "16,16,8"}
    assert slurm_slots(job) == {}
    assert slurm_slots(job | {"SLURM_JOB_CPUS_PER_NODE": "16(x3)"})
