"""Hill climbing, annealing, multiphase and Optuna's samplers."""

import itertools
import math
import statistics

import numpy as np
import optuna
import pytest

import simcouple as sc
from simcouple_plugins.heuristics.simulated_annealing import SimulatedAnnealing
from simcouple_plugins.multiphase.phase_spaces import phase_space

SQUARE = {"x": sc.Integer(0, 999), "y": sc.Integer(0, 999)}


def bowl(x, y):
    return (x - 613) ** 2 + (y - 207) ** 2


def solve(optimizer, function=bowl, space=SQUARE, batch=1, evaluations=10_000, **how):
    study = sc.Study(space, optimizer=optimizer, evaluations=evaluations, batch=batch, **how)
    study.rounds = []
    while trials := study.ask(batch):
        study.rounds.append(len(trials))
        for trial in trials:
            study.tell(trial, function(**trial.params))
    return study


def path(study):
    return [tuple(trial.params.values()) for trial in study.trials]


def test_a_climb_keeps_its_direction_while_that_helps():
    study = solve({"name": "hill-climbing", "restarts": 0}, start={"x": 611, "y": 209})
    assert path(study) == [
        (611, 209), (612, 209), (613, 209), (614, 209), (613, 210), (613, 208), (613, 207),
        (613, 206), (614, 207), (612, 207),
    ]  # fmt: skip
    assert study.result.stop_reason == "optimizer finished"


def test_a_climb_can_be_held_to_raising():
    optimizer = {"name": "hill-climbing", "restarts": 0, "directions": "up"}
    assert solve(optimizer, start={"x": 600, "y": 300}).best.params == {"x": 613, "y": 300}


def test_restarts_leave_a_local_optimum():
    def best(restarts):
        optimizer = {"name": "hill-climbing", "restarts": restarts}
        space = {"x": sc.Real(0, 10), "kind": sc.Choice(["a", "b", "c"])}
        two_hills = lambda x, kind: min(abs(x - 1) + 1, abs(x - 8)) + (kind != "c")  # noqa: E731
        return solve(optimizer, two_hills, space, evaluations=150, start={"x": 0}).best.losses[0]

    assert best(0) == 1
    assert best(None) < 0.3


@pytest.mark.parametrize("optimizer", ["hill-climbing", "annealing", "multiphase"])
def test_every_worker_is_used_and_shortens_the_search(optimizer):
    def rounds_to_get_close(batch, seed):
        study = solve(optimizer, batch=batch, evaluations=800, seed=seed)
        assert set(study.rounds) == {batch}
        best = np.minimum.accumulate([trial.loss for trial in study.trials])
        return np.sum(best > 50**2) / batch

    alone, together = (sum(rounds_to_get_close(n, seed) for seed in range(4)) for n in (1, 16))
    assert together < alone / 2


@pytest.mark.parametrize("optimizer", ["hill-climbing", "annealing", "multiphase"])
def test_several_objectives_are_refused(optimizer):
    with pytest.raises(sc.InputError, match="one objective"):
        sc.Study(SQUARE, optimizer=optimizer, objectives=dict.fromkeys("ab", "minimize")).ask()


@pytest.mark.parametrize(
    ("cooling", "at_101"),
    [("fast", 0.2 / 101), ("boltzmann", 0.2 / math.log(100 + math.e)), ("very-fast", 2e-6)],
)
def test_annealing_cools_by_its_schedule_and_beats_random_search(cooling, at_101):
    optimizer = SimulatedAnnealing(cooling=cooling, temperature=0.2)
    found, baseline = (
        statistics.median(solve(o, evaluations=150, seed=s).best.losses[0] for s in range(15))
        for o in (optimizer, "random")
    )
    assert (optimizer.temperature(1), optimizer.temperature(101)) == pytest.approx((0.2, at_101))
    assert found < baseline


def test_annealing_accepts_a_rise_with_metropolis_chance():
    problem = sc.Problem.parse({"x": sc.Real(0, 1)})
    low, high = (sc.Trial(0, {"x": x}, 0).ended(sc.Outcome.of(x), problem) for x in (0.0, 1.0))
    optimizer, accepted = SimulatedAnnealing(temperature=0.5, cost_scale=2), 0
    optimizer.attach(problem, sc.History(), np.random.default_rng(0))
    for _ in range(2000):
        optimizer.tell(low)
        optimizer.tell(high)
        accepted += optimizer._current is high
    assert accepted / 2000 == pytest.approx(math.exp(-1), abs=0.04)


def test_annealing_ends_at_its_final_temperature():
    assert len(solve({"name": "annealing", "final_temperature": 0.08}).trials) == 12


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


@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "random", "NSGAIISampler"])
def test_optuna_proposes_what_it_would_on_its_own(sampler):
    space = {"x": sc.Real(0, 999), "y": sc.Real(1, 999, log=True)}
    ours = solve(
        {"name": "optuna", "sampler": sampler, "arguments": {"seed": 3}},
        space=space,
        evaluations=25,
    )
    name = {"tpe": "TPESampler", "cmaes": "CmaEsSampler", "random": "RandomSampler"}.get(
        sampler, sampler
    )
    theirs = optuna.create_study(sampler=getattr(optuna.samplers, name)(seed=3))
    theirs.optimize(
        lambda t: bowl(t.suggest_float("x", 0, 999), t.suggest_float("y", 1, 999, log=True)), 25
    )
    assert [t.params for t in ours.trials] == [t.params for t in theirs.trials]


def test_optuna_hears_of_constraints():
    def model(x):
        return {"cost": x, "strength": x}

    how = {"objectives": {"cost": "minimize"}, "constraints": {"strength": {"min": 0.7}}}
    study = solve("optuna", model, {"x": sc.Real(0, 1)}, evaluations=60, **how)
    assert statistics.median(t.params["x"] for t in study.trials[30:]) > 0.6


def test_an_unknown_sampler_is_refused():
    with pytest.raises(sc.InputError, match=r"optimizer\.sampler: .*Did you mean 'cmaes'"):
        sc.Study(SQUARE, optimizer={"name": "optuna", "sampler": "cma"})
