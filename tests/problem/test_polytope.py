"""Linear conditions and equalities."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, minimize

import simcouple as sc
from simcouple.toolkit import Expression

SHARES = {"w": {"low": 0, "high": 1, "size": 12}}


def problem_of(space, *conditions):
    return sc.Problem.parse(space, constraints={f"c{n}": c for n, c in enumerate(conditions)})


@pytest.mark.parametrize(("condition", "parts"), [("sum(w) <= 1", 13), ("sum(w) == 1", 12)])
def test_twelve_shares_are_sampled_uniformly(condition, parts):
    problem = problem_of(SHARES, condition)
    designs = list(
        map(problem.space.from_unit, problem.polytope.sample(1500, np.random.default_rng(0)))
    )
    assert all(map(problem.allows, designs))
    for name in ("w[0]", "w[11]"):  # One share of a uniform mixture has a beta distribution.
        shares = [design[name] for design in designs]
        assert stats.kstest(shares, stats.beta(1, parts - 1).cdf).pvalue > 0.001


def test_a_thin_slanted_slab_is_sampled_along_its_whole_length():
    problem = problem_of(dict.fromkeys("ab", sc.Real(0, 1)), "0.9999 <= a + b <= 1.0001")
    x = problem.polytope.sample(500, np.random.default_rng(0))
    assert stats.kstest(x[:, 0], "uniform").pvalue > 0.001


def test_the_projection_is_the_nearest_position():
    space = dict.fromkeys("abcd", sc.Real(0, 2))
    polytope = problem_of(space, "a + b + c + d <= 2", "a >= 2 * b + 0.1").polytope
    points = np.random.default_rng(0).uniform(-0.2, 1.2, (10, 4))
    inside = LinearConstraint(polytope.matrix, ub=polytope.bounds)
    for point, projected in zip(points, polytope.project(points), strict=True):
        how = {"bounds": [(0, 1)] * 4, "constraints": inside, "tol": 1e-12}
        nearest = minimize(lambda x, p=point: ((x - p) ** 2).sum(), polytope.centre, **how).x
        assert projected == pytest.approx(nearest, abs=1e-3)
        assert polytope.contains(projected[None])


@pytest.mark.parametrize(
    ("space", "conditions", "free"),
    [
        (dict.fromkeys("abc", sc.Real(0, 1)), ["a + b + c == 1", "a == 2 * b"], 1),
        (dict.fromkeys("abc", sc.Real(0, 1)), ["a + b + c == 1", "(a + b + c) / 2 == 0.5"], 2),
        (dict.fromkeys("abc", sc.Real(0, 1, step=0.05)), ["a + b + c == 1"], 2),
        ({"a": sc.Integer(0, 500), "b": sc.Integer(0, 500), "c": 3}, ["c * a + 7 * b == 999"], 1),
        ({"a": sc.Real(0, 9), "b": sc.Real(0, 9), "s": {"formula": "a + b"}}, ["s == 0.001"], 1),
    ],
)
def test_equalities_hold_in_every_design(space, conditions, free):
    constraints = {f"c{n}": condition for n, condition in enumerate(conditions)}
    study = sc.Study(space, constraints=constraints, optimizer="random", evaluations=20)
    trials = study.ask(20)
    assert len(trials) == 20 and study.result.problem.space.dimension == free
    for trial in trials:
        for condition in conditions:
            left, right = (Expression(side)(trial.params) for side in condition.split("=="))
            assert left == pytest.approx(right, rel=1e-12)


def test_a_start_that_breaks_an_equality_is_refused():
    space, whole = dict.fromkeys("abc", sc.Real(0, 1)), {"whole": "a + b + c == 1"}
    start = {"a": 0.5, "b": 0.25, "c": 0.25}
    assert sc.Study(space, constraints=whole, start=start).ask()[0].params == start
    with pytest.raises(sc.InputError, match=r"start\[1\].c: follows from the other"):
        sc.Study(space, constraints=whole, start=start | {"c": 0.3})


def test_conditions_that_nothing_meets_are_reported():
    space = dict.fromkeys("ab", sc.Integer(0, 3))
    with pytest.raises(sc.InputError, match="constraints: no design was found"):
        sc.optimize(lambda a, b: a, space, constraints={"c": "a + b == 7"}, workers=1)


def test_a_strict_inequality_beside_an_equality_stays_strict():
    problem = problem_of(dict.fromkeys("ab", sc.Integer(0, 10)), "a + b == 10 and a < b")
    assert sorted(d["a"] for d in problem.space.points() if problem.allows(d)) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("a + b + c == 4", "no design was found"),
        ("1 <= a + b + c <= 1", "they mean an equality"),
        ("sum(a + b) <= 1", "needs a vector"),
    ],
)
def test_conditions_that_leave_no_room_are_refused_at_once(condition, message):
    with pytest.raises(sc.InputError, match=message):
        sc.Study(dict.fromkeys("abc", sc.Real(0, 1)), constraints={"c": condition}).ask()
