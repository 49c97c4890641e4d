"""Hill climbing, simulated annealing and Optuna's samplers."""

import math
import statistics

import numpy as np
import optuna
import pytest

import simcouple as sc
from plugins.integer_bowl import SQUARE, bowl, path, solve
from simcouple_plugins.heuristics.simulated_annealing import Annealing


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
    optimizer = Annealing(cooling=cooling, temperature=0.2)
    found, baseline = (
        statistics.median(solve(o, evaluations=150, seed=s).best.losses[0] for s in range(15))
        for o in (optimizer, "random")
    )
    assert (optimizer.temperature(1), optimizer.temperature(101)) == pytest.approx((0.2, at_101))
    assert found < baseline


def test_annealing_accepts_a_rise_with_metropolis_chance():
    problem = sc.Problem.parse({"x": sc.Real(0, 1)})
    low, high = (sc.Trial(0, {"x": x}, 0).ended(sc.Outcome.of(x), problem) for x in (0.0, 1.0))
    optimizer, accepted = Annealing(temperature=0.5, cost_scale=2), 0
    optimizer.attach(problem, sc.History(), np.random.default_rng(0))
    for _ in range(2000):
        optimizer.tell(low)
        optimizer.tell(high)
        accepted += optimizer._current is high
    assert accepted / 2000 == pytest.approx(math.exp(-1), abs=0.04)


def test_annealing_ends_at_its_final_temperature():
    assert len(solve({"name": "annealing", "final_temperature": 0.08}).trials) == 12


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
