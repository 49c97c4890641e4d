"""A real Slurm of one node, on loopback and in a folder of its own."""

import getpass
import json
import os
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from simcouple_adapters.sumo.connection import free_port
from support import need, need_open_mpi, wait_for

SETTINGS = """
ClusterName=one
SlurmctldHost={host}(127.0.0.1)
SlurmUser={user}
SlurmdUser={user}
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={home}/munge
StateSaveLocation={home}
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/controller.pid
SlurmdPidFile={home}/node.pid
ProctrackType=proctrack/linuxproc
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes={host} Default=YES State=UP
"""


def slurm_says(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.split()


@pytest.fixture
def slurm(monkeypatch):
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
    need(["munged", "--version"], "Slurm and MUNGE")
    with tempfile.TemporaryDirectory() as home:  # MUNGE wants a path that all may search.
        os.chmod(home, 0o755)
        Path(home, "key").write_bytes(os.urandom(128))
        Path(home, "key").chmod(0o600)
        facts = {"host": socket.gethostname().split(".")[0], "user": getpass.getuser()}
        ports = [free_port(), free_port()]
        Path(home, "slurm.conf").write_text(SETTINGS.format(home=home, ports=ports, **facts))
        monkeypatch.setenv("SLURM_CONF", f"{home}/slurm.conf")
        files = [f"--{name}-file={home}/{name}" for name in ("key", "pid", "log", "seed")]
        daemons = [subprocess.Popen(["munged", "--foreground", f"--socket={home}/munge", *files])]
        try:
            wait_for(Path(home, "munge").exists)
            daemons += [subprocess.Popen([name, "-D"]) for name in ("slurmctld", "slurmd")]
            wait_for(lambda: slurm_says("sinfo", "--noheader", "--format=%t") == ["idle"])
            yield
            wait_for(lambda: not slurm_says("squeue", "--noheader"), 30)
        finally:
            for daemon in reversed(daemons):
                daemon.kill()
                daemon.wait()


def test_a_job_that_slurm_ends_is_replaced_and_no_point_is_blamed(project, slurm):
    model = """
        import os, time

        def simulate(x):
            open("began", "a").close()
            time.sleep(100 if os.environ["SLURM_JOB_ID"] == "1" else 0)
            return x
    """
    cluster = 'cluster = { name = "slurm", cores = 2, memory = "1GB", walltime = "00:03:00" }'
    project.python_study(model, f'[run.executor]\nname = "dask"\nshared = true\n{cluster}')
    process = project.start("--json")
    wait_for((project.folder / "began").exists)
    listening = [s for s in psutil.Process(process.pid).net_connections() if s.status == "LISTEN"]
    assert {s.laddr.ip for s in listening} == {"127.0.0.1"}
    subprocess.run(["scancel", "1"], check=True)
    result = json.loads(process.communicate(timeout=120)[0])
    assert (result["simulated"], result["failed"]) == (6, 0)
    project.edit("study.toml", "cores = 2", 'cores = 2, queue = "absent"')
    told = project.cli("run", "study.toml", "--evaluations", 7, status=1).stderr
    assert "invalid partition" in told


def test_mpi_starts_a_rank_on_each_core_of_a_job(project, slurm, monkeypatch):
    need_open_mpi(monkeypatch)
    project.write(
        "study.toml",
        """
        [simulator]
        name = "command"
        command = "mpirun -np {{ ranks }} printenv SLURM_JOB_ID | wc -l"
        [parameters]
        ranks = 2
        [run.executor]
        name = "dask"
        cluster = { name = "slurm", jobs = 1, cores = 2, memory = "1GB", walltime = "00:03:00" }
        """,
    )
    assert project.json("run", "--evaluations", 1)["best"]["outputs"] == {"value": 2}
