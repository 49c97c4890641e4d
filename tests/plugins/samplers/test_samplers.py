"""Random, Sobol, Latin hypercube and grid designs."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import simcouple as sc

CUBE = {name: sc.Real(0, 1) for name in "abc"}


def points(optimizer, n, space=CUBE, **how):
    study = sc.Study(space, optimizer=optimizer, evaluations=n, **how)
    return np.array([list(trial.params.values()) for trial in study.ask(n)])


def solve(optimizer, function, space, seed, evaluations=200, **how):
    study = sc.Study(space, optimizer=optimizer, evaluations=evaluations, seed=seed, **how)
    while trials := study.ask(4):
        for trial in trials:
            study.tell(trial, function(trial.params))
    return study


@pytest.mark.parametrize("optimizer", ["random", "lhs", "sobol", "grid"])
def test_space_filling_points_depend_on_neither_batches_nor_results(optimizer):
    study = solve(optimizer, lambda params: params["a"], CUBE, seed=2, evaluations=27, batch=4)
    assert [list(t.params.values()) for t in study.trials] == points(optimizer, 27, seed=2).tolist()


def test_lhs_is_latin_and_better_spread_than_the_best_of_a_hundred():
    design = points("lhs", 30)
    assert (np.arange(30) == np.sort((design * 30).astype(int), axis=0).T).all()
    rivals = [pdist(qmc.LatinHypercube(3, rng=seed).random(30)).min() for seed in range(100)]
    assert pdist(design).min() > max(rivals)


def test_sobol_is_scipys_sequence():
    assert (
        points("sobol", 64, seed=4).tolist()
        == qmc.Sobol(3, rng=np.random.default_rng(4)).random(64).tolist()
    )


def test_grid_uses_steps_as_they_are_and_fits_the_rest_into_the_budget():
    space = {"a": sc.Real(0, 0.3), "b": sc.Real(1, 1000, log=True), "c": sc.Integer(1, 2)}
    expected = itertools.product([0, 0.1, 0.2, 0.3], [1, 10, 100, 1000], [1, 2])
    assert points("grid", 40, space).tolist() == [list(point) for point in expected]


def test_grid_takes_levels_by_parameter_and_warns_if_the_budget_is_short(caplog):
    grid = {"name": "grid", "levels": {"a": 3, "b": 2}}
    space = {"a": sc.Integer(0, 100), "b": sc.Real(0, 1)}
    assert points(grid, 5, space).tolist() == [[0, 0], [0, 1], [50, 0], [50, 1], [100, 0]]
    assert "The grid has 6 points" in caplog.text


@pytest.mark.parametrize("optimizer", ["random", "sobol", "lhs", "ea"])
def test_a_narrow_feasible_region_is_found(optimizer):
    design = points(optimizer, 10, constraints={"corner": "a + b + c < 0.25"})
    assert len(design) == 10
    assert (design.sum(axis=1) < 0.25).all()
