"""The multiphase search, alone and around other optimizers."""

import itertools

import numpy as np
import pytest

import simcouple as sc
from plugins.integer_bowl import bowl, path, solve
from simcouple_plugins.multiphase.phase_spaces import phase_space


def test_step_and_range_halve_as_in_the_papers_example():
    space = sc.Space({"p": sc.Integer(0, 999), "q": sc.Real(0, 1, step=0.001), "r": sc.Real(0, 8)})
    centre = {"p": 400, "q": 0.992, "r": 0.5}
    spaces = [phase_space(space, phase, 4, centre if phase else None) for phase in range(4)]
    assert [(s["p"].low, s["p"].high, s["p"].step) for s in spaces] == [
        (0, 992, 8), (152, 648, 4), (276, 524, 2), (338, 462, 1),
    ]  # fmt: skip
    assert (spaces[1]["q"].low, spaces[1]["q"].high, spaces[1]["q"].step) == (0.5, 1.0, 0.004)
    assert [(s["r"].low, s["r"].high) for s in spaces] == [(0, 8), (0, 4), (0, 2), (0, 1)]


def test_phases_reach_the_exact_optimum_in_far_fewer_steps():
    runs = {
        phases: [
            solve({"name": "multiphase", "phases": phases, "restarts": 0}, seed=s) for s in range(3)
        ]
        for phases in (1, 6)
    }
    assert {study.best.losses for studies in runs.values() for study in studies} == {(0,)}
    one, six = (sum(len(study.trials) for study in studies) for studies in runs.values())
    assert six < one / 5
    assert all(value % 32 == 0 for value in itertools.chain(*path(runs[6][0])[:5]))


@pytest.mark.parametrize(
    "inner", ["random", "lhs", "grid", "ea", "auto", "annealing", "optuna", "multiphase"]
)
def test_multiphase_wraps_any_optimizer(inner):
    space = {"x": sc.Real(0, 999), "y": sc.Real(0, 999)}
    study = solve({"name": "multiphase", "optimizer": inner}, space=space, batch=4, evaluations=96)
    assert len(study.trials) == 96
    spreads = [np.ptp(path(study)[n : n + 10], axis=0).max() for n in range(87)]
    assert min(spreads) <= 999 / 8 + 1e-9
    assert study.best.losses[0] < 50**2


def test_a_wrapped_default_still_confirms_its_winner():
    rng = np.random.default_rng(0)
    optimizer = {"name": "multiphase", "optimizer": "auto", "phases": 2}
    noisy = lambda x, y: bowl(x, y) + rng.normal(0, 100)  # noqa: E731
    assert solve(optimizer, noisy, evaluations=100, stochastic=True).best.interval


def test_early_phases_run_at_lower_precision_and_never_win(project):
    project.write(
        "mine.py",
        """
        import simcouple as sc
        class Mesh(sc.Simulator):
            class Options(sc.Simulator.Options):
                bias: float = 0
            def simulate(self, run): return abs(run.params["x"] - 37) - self.options.bias
        class Mine(sc.Optimizer):
            def ask(self, n): return filter(None, (self.random_point() for _ in range(n)))
        def simcouple_optimizers(): return {"mine": Mine}
        """,
    )
    project.write(
        "study.toml",
        """
        plugins = ["mine.py"]
        simulator.name = "mine.py:Mesh"
        parameters.x = { low = 0, high = 64, type = "int" }
        run = { evaluations = 45, workers = 1 }
        [optimizer]
        name = "multiphase"
        optimizer = "mine"
        phases = 3
        fidelity = [{ bias = 100 }, { bias = 10 }]
        """,
    )
    result = project.run()
    stages = [key for key, _ in itertools.groupby(trial.fidelity for trial in result.trials)]
    assert stages == [{"bias": 100}, {"bias": 10}, None]
    assert 0 <= result.best.losses[0] <= 1
