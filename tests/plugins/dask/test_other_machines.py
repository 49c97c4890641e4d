"""A worker that cannot see the study's folder."""

import os
import shutil
import sys

import pytest

import simcouple as sc
from clusters import Cluster
from studies import SIMULATORS, tables_of
from support import Project, course, is_alive, need, wait_for


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    hidden = tmp_path_factory.mktemp("hidden")
    need(["unshare", "-rm", "mount", "-t", "tmpfs", "tmpfs", hidden], "unshare, to hide a folder")
    cluster = Cluster(tmp_path_factory.mktemp("far") / "cluster")
    cluster.hidden = hidden
    try:
        cluster.worker(blind_to=hidden)
        yield cluster
    finally:
        cluster.close()


@pytest.fixture
def project(far, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield Project(far.hidden / "my project")
    shutil.rmtree(far.hidden / "my project")


def scratch_folders(cluster):
    """Unlike a glob, a walk is not upset by a folder that is being removed."""
    inside = (name for _, names, _ in os.walk(cluster.folder) for name in names)
    return [name for name in inside if name.startswith("simcouple-")]


@pytest.mark.parametrize("name", SIMULATORS)
def test_every_simulator_gives_what_it_gives_here(far, project, name, monkeypatch):
    monkeypatch.chdir(project.folder)
    tables = tables_of(name, project.folder)
    how = {key: tables.get(key) for key in ("objectives", "constraints")}
    how |= {"optimizer": "random", "evaluations": 1, "workers": 1}
    here, there = (
        sc.optimize(tables["simulator"], tables.get("parameters"), executor=executor, **how)
        for executor in ("local", {"name": "dask", "address": far.address})
    )
    assert course(there) == course(here)


def test_modules_and_data_travel_once_and_logs_and_folders_come_back(far, project):
    model = """
        import os
        from pathlib import Path
        from parts.scale import FACTOR

        def simulate(x, workdir):
            import late
            data = Path(__file__).parent / "../data/offset.txt"
            print("at", x)
            (workdir / "field.bin").write_bytes(b"1" * (2**21 if x > 0.8 else 10))
            assert not os.path.exists("unlisted.txt") and x < 0.6, "diverged"
            value = FACTOR * x + float(data.read_text()) + late.MORE
            return {"value": value, "copy": data.stat().st_ino, "when": data.stat().st_ctime_ns}
    """
    project.python_study(model, far.executor(", fetch = 1") + '[objectives]\nvalue = "minimize"')
    project.edit("study.toml", "[parameters]", 'files = ["../data"]\n[parameters]')
    project.edit("study.toml", '"random"', '"grid"')
    for name, text in {"parts/scale.py": "FACTOR = 2", "late.py": "MORE = 1"}.items():
        project.write(name, text)
    project.write("../data/offset.txt", "10")
    project.write("unlisted.txt", "")
    trials = {trial.params["x"]: trial for trial in project.run().trials}
    assert [trials[x].outputs.get("value") for x in (0, 0.2, 0.6)] == [11, 11.4, None]
    assert len({(t.outputs["copy"], t.outputs["when"]) for t in trials.values() if t.ok}) == 1
    assert "AssertionError: diverged" in trials[1].log_tail
    assert project.lines(f"study.runs/1/{trials[1].number:05d}.log")[0] == "at 1.0"
    kept = {int(path.parent.name) for path in project.folder.glob("study.runs/1/*/field.bin")}
    assert kept == {trials[x].number for x in (0, 0.6, 0.8)}
    assert not scratch_folders(far)
    assert project.json("eval", "--set", "x=0")["folder"]
    assert not project.json("eval", "--set", "x=1", status=1)["folder"]


def test_a_long_log_is_read_there_and_its_end_comes_back(far, project):
    command = 'command = "yes residuals | head -c 40000000; echo drag = {{ x }}"'
    project.command_study(f"{command}\noutputs.y.regex = 'drag = (.+)'", more=far.executor())
    assert project.json("eval", "--set", "x=0.25")["outputs"] == {"y": 0.25}
    log = project.lines("study.runs/eval.log")
    assert (log[-1], len(log) < 200_000) == ("drag = 0.25", True)


def test_a_script_that_is_named_by_its_whole_path_travels(far, project):
    script = project.write("../tools/solve.sh", "#!/bin/sh\necho $1")
    project.command_study(f"command = \"'{script}' {{{{ x }}}}\"", more=far.executor())
    assert project.json("eval", "--set", "x=0.25")["outputs"] == {"value": 0.25}


def test_a_function_named_by_its_whole_path_travels_but_the_folders_above_stay(far, project):
    model = project.write("../lib/model.py", "def simulate(x): return x")
    how = {"executor": {"name": "dask", "address": far.address}, "evaluations": 1}
    simulator = {"name": "python", "function": f"{model}:simulate"}
    assert sc.optimize(simulator, {"x": 2}, **how).best.outputs == {"value": 2}
    above, place = far.hidden.parent, far.folder.relative_to(far.hidden.parent)
    result = sc.optimize(lambda x: (above / place).is_dir(), {"x": 2}, files=model, **how)
    assert result.best.outputs == {"value": 1}


def test_a_time_out_ends_the_process_tree_there(far, project):
    project.write("solve.sh", "#!/bin/sh\nsetsid sleep 100 &\necho $!\nsleep 100")
    project.command_study('command = "./solve.sh {{ x }}"', more=far.executor() + "timeout = 0.5")
    assert project.json("eval", status=1)["status"] == "timeout"
    assert not is_alive(project.lines("study.runs/eval.log")[0])


@pytest.mark.parametrize("signal", [2, 9])
def test_simulations_end_with_their_coordinator_after_the_grace(far, project, tmp_path, signal):
    trap = f"trap 'sleep 3 && echo saved >> {tmp_path}/events; exit' TERM"
    project.write("solve.sh", f"#!/bin/sh\n{trap}\necho $$ >> {tmp_path}/pids\nsleep 100")
    project.command_study('command = "./solve.sh {{ x }}"', more=far.executor() + "grace = 600")
    process, pids = project.start(), tmp_path / "pids"
    wait_for(lambda: pids.exists() and len(pids.read_text().split()) == 2)
    os.kill(process.pid, signal)
    assert "Traceback" not in process.communicate()[1]
    wait_for(lambda: not any(map(is_alive, pids.read_text().split())), 20)
    assert (tmp_path / "events").read_text().split() == ["saved"] * 2
    wait_for(lambda: not scratch_folders(far), 20)


def test_shared_needs_a_shared_disk(far, project):
    project.python_study("def simulate(x): return x", far.executor(", shared = true"))
    assert "so remove shared = true" in project.cli("run", "study.toml", status=1).stderr
    assert project.json("status")["evaluations"] == 0
