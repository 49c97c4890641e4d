"""The contract tests for a simulator."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simcouple.api import optimize
from simcouple.config.registry import Registry
from simcouple.execution.model.model import Model
from simcouple.interfaces.simulator import Simulator
from simcouple.interfaces.trial import Trial
from simcouple.study.results.result import Result


class SimulatorContract:
    """Tests of what the cache and the statistics rely on in any simulator.

    Subclass it and set `simulator`. The tests run the simulator about seven times, on random
    designs.
    """

    simulator: object
    parameters: Mapping[str, object] | None = None
    objectives: Mapping[str, object] | None = None
    constraints: Mapping[str, object] | None = None
    """Set these three as in a study file, if the simulator has none of its own."""

    def test_builds_the_same_model_twice_and_all_of_it_can_be_traced(self) -> None:
        one, other = Model(self._build()), Model(self._build())
        assert not one.untraced, (
            f"runs cannot be shared through the cache, because of {one.untraced[0]}"
        )
        differing = [name for name, mark in one.landmarks.items() if other.landmarks[name] != mark]
        assert one.fingerprint == other.fingerprint, f"fingerprint() varies in {differing}"
        assert one.version == other.version, "version() varies"

    def test_a_result_depends_on_parameters_and_seed_alone(self) -> None:
        before, simulator = set(os.listdir()), self._build()
        first, second = self._run(evaluations=2).trials
        [alone] = self._run(evaluations=1, start=second.params).trials
        strays = set(os.listdir()) - before - {"__pycache__"}
        assert not strays, f"parallel runs would share {strays}: write into run.workdir"
        for trial in (trial for trial in (first, second) if trial.ok):
            absent = set(simulator.outputs() or ()) - trial.outputs.keys()
            assert not absent, f"outputs() names {absent}, which a run did not give"
        if simulator.takes_seed or not simulator.stochastic:
            assert _result(alone) == _result(second), (
                "the same run gave two results. Draw all randomness from run.seed and keep no "
                "state between runs, or else set needs_fresh_process or the option stochastic"
            )

    def test_the_seed_matters_if_it_takes_one(self) -> None:
        if self._build().takes_seed:
            [one] = self._run(evaluations=1).trials
            [other] = self._run(evaluations=1, start=one.params, seed=1).trials
            assert _result(one) != _result(other), "takes_seed is set, but two seeds gave the same"

    def test_another_study_finds_its_result_in_the_cache(self, tmp_path: Path) -> None:
        store = tmp_path / "contract.db"
        [paid] = self._run(evaluations=1, store=store).trials
        again = self._run(evaluations=1, store=store, optimizer="sobol", start=paid.params)
        assert (again.simulated, _result(again.trials[0])) == (0, _result(paid))

    def _build(self) -> Simulator:
        return Registry().build(Simulator, self.simulator, Path.cwd())

    def _run(self, **how: Any) -> Result:
        usual: dict[str, Any] = {"optimizer": "random", "workers": 1}
        usual |= {"objectives": self.objectives, "constraints": self.constraints}
        return optimize(self._build(), self.parameters, **(usual | how))


def _result(trial: Trial) -> object:
    return trial.status, trial.outputs, trial.errors, trial.series
