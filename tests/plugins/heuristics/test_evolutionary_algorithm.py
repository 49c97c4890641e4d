"""The evolutionary algorithm against random search."""

import statistics

import numpy as np
import pytest

import simcouple as sc
from simcouple_adapters.benchmark.simulator import Benchmark


def solve(optimizer, function, space, seed, evaluations=200, **how):
    study = sc.Study(space, optimizer=optimizer, evaluations=evaluations, seed=seed, **how)
    while trials := study.ask(4):
        for trial in trials:
            study.tell(trial, function(trial.params))
    return study


def mixed(params):
    wrong = sum(params[f"slot{index}"] != "abcd"[index] for index in range(4))
    return wrong + abs(params["n"] - 13) / 5 + abs(np.log10(params["rate"]) + 2)


MIXED = {f"slot{index}": sc.Choice(list("abcde")) for index in range(4)}
MIXED |= {"n": sc.Integer(0, 40), "rate": sc.Real(1e-5, 1, log=True)}
SPHERE = Benchmark(function="sphere", dimension=5, shift=1.5)


@pytest.mark.parametrize(
    ("function", "space"), [(mixed, MIXED), (SPHERE.true_outputs, SPHERE.parameters())]
)
def test_the_ea_ends_five_times_closer_than_random_search(function, space):
    def regret(optimizer):
        return statistics.median(
            solve(optimizer, function, space, s).best.losses[0] for s in range(7)
        )

    assert regret("ea") < regret("random") / 5


def test_the_ea_approaches_a_front():
    zdt = Benchmark(function="zdt1")

    def gap(optimizer):
        study = solve(
            optimizer, zdt.true_outputs, zdt.parameters(), 0, 500, objectives=zdt.objectives()
        )
        return statistics.mean(p.outputs["f2"] - 1 + p.outputs["f1"] ** 0.5 for p in study.pareto)

    assert gap("ea") < gap("random") / 5
