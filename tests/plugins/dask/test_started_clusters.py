"""Clusters that we start, and TLS."""

import asyncio
import subprocess
import time

import pytest
from distributed import Security

import simcouple as sc
from clusters import Cluster
from simcouple_plugins.dask.clusters import job_cluster
from simcouple_plugins.dask.options import DaskOptions


def test_a_local_cluster_needs_no_main_guard_and_listens_on_loopback_only(project):
    script = """
        import psutil, simcouple as sc

        def exposed(x):
            study = psutil.Process().parents()[2]
            open_ = [s for s in study.net_connections() if s.status == "LISTEN"]
            return sum(s.laddr.ip != "127.0.0.1" for s in open_)

        space = {"x": sc.Real(0, 1)}
        result = sc.optimize(exposed, space, executor="dask", evaluations=3, optimizer="lhs")
        print([trial.loss for trial in result.trials])
    """
    project.write("script.py", script)
    assert project.script("script.py") == "[0.0, 0.0, 0.0]"


def test_runs_of_several_cores_fill_the_workers_and_a_finished_study_needs_no_cluster(tmp_path):
    class Wide(sc.Simulator):
        cores = 4

        def simulate(self, run):
            (run.prepared.parent / f"began-{run.params['n']}").touch()
            while len(list(run.prepared.parent.glob("began-*"))) < 3:
                time.sleep(0.05)
            return 0

    how = {"space": {"n": sc.Integer(1, 9)}, "evaluations": 3, "store": tmp_path / "s.db"}
    how |= {"optimizer": "grid", "workers": 3, "timeout": 20}
    assert sc.optimize(Wide(), executor="dask", **how).failed == 0
    gone = {"name": "dask", "scheduler_file": tmp_path / "absent.json"}
    assert sc.optimize(Wide(), executor=gone, **how).stop_reason == "budget spent"


def test_tls_settings_pass_through(project, tmp_path):
    made = Security.temporary()
    key, certificate = (
        project.write("key.pem", made.tls_client_key),
        project.write("cert.pem", made.tls_ca_file),
    )
    flags = ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    cluster = Cluster(tmp_path / "cluster", *flags)
    try:
        cluster.worker(*flags)
        files = 'tls_ca_file = "cert.pem", tls_client_cert = "cert.pem", tls_client_key = "key.pem"'
        project.python_study(
            "def simulate(x): return x", cluster.executor(f", security = {{ {files} }}")
        )
        assert cluster.address.startswith("tls://")
        assert project.run().simulated == 6
        with pytest.raises(sc.SimcoupleError, match="security"):
            project.run(evaluations=7, executor={"name": "dask", "address": cluster.address})
    finally:
        cluster.close()


@pytest.mark.parametrize(
    ("name", "line"),
    [("slurm", "#SBATCH -t 00:30:00"), ("pbs", "walltime=00:30:00"), ("sge", "h_rt=00:30:00")],
)
def test_the_job_script(name, line):
    async def script(**more):
        table = {"name": name, "cores": 8, "memory": "4GB", "walltime": "00:30:00", "jobs": 2}
        cluster = job_cluster(DaskOptions.parse({"cluster": table, **more}), None)
        return cluster.job_script(), cluster.scheduler_spec["options"]["host"]

    text, host = asyncio.run(script())
    subprocess.run(["bash", "-n"], input=text, text=True, check=True)
    assert all(part in text for part in (line, "--nthreads 8", "--host 127.0.0.1"))
    assert host == "127.0.0.1"
    text, host = asyncio.run(script(host="head"))
    assert ("127.0.0.1" in text, host) == (False, "head")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster": "slrum"}, "cluster.name: .*Did you mean 'slurm'"),
        ({"cluster": {"name": "pbs", "waltime": "1"}}, "executor.cluster.waltime: .*'walltime'"),
        ({"cluster": {"name": "sge"}}, "run.executor.cluster: .*cores = "),
        ({"cluster": {"name": "sge", "cores": 1}}, "run.executor.cluster: .*memory = "),
        ({"cluster": "pbs", "address": "tcp://127.0.0.1:1"}, "has both"),
        ({"security": {"tls_ca_file": "absent.pem"}}, "security.tls_ca_file: .*does not exist"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(sc.InputError, match=words):
        sc.optimize(lambda x: x, {"x": sc.Real(0, 1)}, executor={"name": "dask", **options})
