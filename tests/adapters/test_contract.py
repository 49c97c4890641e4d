"""Every built-in simulator keeps the contract, and the contract catches those that break it."""

import random
import time
from pathlib import Path
from typing import ClassVar

import pytest

import simcouple as sc
from simcouple.execution.model.model import Model
from simcouple.testing import SimulatorContract
from studies import SIMULATORS, tables_of


class TestEveryBuiltIn(SimulatorContract):
    @pytest.fixture(autouse=True, params=SIMULATORS)
    def each(self, request, project, monkeypatch):
        monkeypatch.chdir(project.folder)
        tables = tables_of(request.param, project.folder)
        self.simulator = tables["simulator"]
        self.parameters, self.objectives = tables.get("parameters"), tables.get("objectives")
        self.constraints = tables.get("constraints")

    def test_a_fresh_process_keeps_the_cache(self):
        usual, fresh = self._build(), self._build().with_options(fresh_process=True)
        assert Model(usual).fingerprint == Model(fresh).fingerprint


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
