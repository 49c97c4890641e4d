"""Every built-in simulator keeps the contract, and the contract catches those that break it."""

import random
import shutil
import sys
import time
import tomllib
from pathlib import Path
from typing import ClassVar

import pytest

import simcouple as sc
from foam import copy_tutorial, need_openfoam
from simcouple.registry import Registry
from simcouple.testing import SimulatorContract
from support import ROOT, need

SMALL = {
    "crowdnav": """
        [simulator]
        name = "crowdnav"
        network = "road.net.xml"
        cars = 20
        smart_share = 0.5
        trips = 50
        warm_cities = 0
        mesoscopic = true
    """,
    "openfoam": """
        [simulator]
        name = "openfoam"
        case = "cavity"
        entries.nu = { file = "constant/transportProperties", key = "nu" }
        outputs.speed = { field = "U", component = "y", reduce = "max" }
        [parameters]
        nu = { low = 0.01, high = 0.02 }
    """,
}


def tables_of(name, folder):
    if name in ("sumo", "crowdnav"):
        grid = ["--grid", "--grid.number", "3", "-o", folder / "road.net.xml"]
        need([Path(sys.executable).with_name("netgenerate"), *grid], "SUMO")
    if name in ("openfoam", "esp"):
        need_openfoam()
        copy_tutorial("incompressible/icoFoam/cavity/cavity", folder / "cavity")
    if name in SMALL:
        return tomllib.loads(SMALL[name])
    if name == "sumo":
        for example in ("signal_timing", "signal_timing_sumo"):
            shutil.copytree(ROOT / "examples" / example, folder, dirs_exist_ok=True)
        (folder / "road.net.xml").unlink()
        config = folder / "road.sumocfg"
        config.write_text(config.read_text().replace("../signal_timing/", ""))
    else:
        shutil.copytree(Registry().find("template", name).target, folder, dirs_exist_ok=True)
    return tomllib.loads((folder / "study.toml").read_text())


class TestEveryBuiltIn(SimulatorContract):
    @pytest.fixture(autouse=True, params=[entry.name for entry in Registry().entries("simulator")])
    def each(self, request, project, monkeypatch):
        monkeypatch.chdir(project.folder)
        tables = tables_of(request.param, project.folder)
        self.simulator = tables["simulator"]
        self.parameters, self.objectives = tables.get("parameters"), tables.get("objectives")
        self.constraints = tables.get("constraints")


class Sound(sc.Simulator):
    def parameters(self):
        return {"x": sc.Real(0, 1)}

    def simulate(self, run):
        return run.params["x"]


class Unseeded(Sound):
    takes_seed = True

    def simulate(self, run):
        return random.SystemRandom().random()


class Remembering(Sound):
    seen: ClassVar = []

    def simulate(self, run):
        self.seen.append(run)
        return len(self.seen)


class Littering(Sound):
    def simulate(self, run):
        return Path("out.txt").write_text("1")


class Boasting(Sound):
    def outputs(self):
        return ["value", "more"]


class Deaf(Sound):
    takes_seed = True


class Dated(Sound):
    def fingerprint(self):
        return {"built": time.time()}


@pytest.mark.parametrize(
    ("simulator", "test", "words"),
    [
        (Unseeded, "depends_on", "two results"),
        (Remembering, "depends_on", "two results"),
        (Littering, "depends_on", "out.txt"),
        (Boasting, "depends_on", "more"),
        (Deaf, "seed_matters", "two seeds gave the same"),
        (Dated, "same_model", "varies in .'built'"),
    ],
)
def test_a_broken_simulator_is_caught(simulator, test, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contract = SimulatorContract()
    contract.simulator, contract.objectives = simulator, {"value": "minimize"}
    [name] = (name for name in dir(contract) if test in name)
    with pytest.raises(AssertionError, match=words):
        getattr(contract, name)()
