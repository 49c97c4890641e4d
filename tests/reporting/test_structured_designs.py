"""Digits, warnings and the report's surrogate, where parameters and outputs have structure."""

import numpy as np
import pytest

import simcouple as sc
from simcouple.reporting.sensitivity import SensitivityAnalysis
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.designs import rounded_design


def told(outputs, space, **how):
    study = sc.Study(space, **{"optimizer": "random", "evaluations": 60} | how)
    while trials := study.ask():
        study.tell(trials[0], outputs(**trials[0].params))
    return study.result


@pytest.mark.parametrize(
    ("bounds", "rule", "x", "others", "text"),
    [
        ((0, 1), "x >= 0", 1 / 3, [], "0.333333"),
        ((0, 1), "x >= 0", 1 / 3, [0.33333339], "0.3333333"),
        ((0, 1), "3 * x <= 2", 0.66666666, [], "0.666666"),
        ((0, 0.66666667), "x >= 0", 2 / 3, [], "0.66666667"),
        ((1000, 1000.01), "x >= 0", 1000 + 1 / 300, [], "1000.0033333"),
    ],
)
def test_a_rounded_design_stays_allowed_and_distinct(bounds, rule, x, others, text):
    problem = sc.Problem.parse({"x": sc.Real(*bounds)}, constraints={"rule": rule})
    assert rounded_design(problem, {"x": x}, [{"x": other} for other in others]) == {"x": text}


@pytest.mark.parametrize(("weight", "inert"), [(1, []), (0, ["y"])])
def test_a_parameter_is_judged_only_where_it_is_active(weight, inert):
    for threshold, expected in ((0.95, []), (0.3, inert)):
        space = {"x": sc.Real(0, 1), "y": sc.Real(0, 1, when=f"x > {threshold}")}
        assert list(told(lambda x, y: x + weight * y, space).no_effect) == expected


@pytest.mark.parametrize(("slope", "warnings"), [(1, 0), (0, 1)])
def test_a_limit_is_called_constant_only_if_it_is_in_every_case(caplog, slope, warnings):
    told(
        lambda x: {"calm": {"sway": 0, "mass": x}, "wind": {"sway": slope * x, "mass": x}},
        {"x": sc.Real(0, 1)},
        cases={"calm": {"speed": 0}, "wind": {"speed": 9}},
        objectives={"mass.calm": "minimize"},
        constraints={"sway": {"max": 1}},
        evaluations=6,
    )
    assert caplog.text.count("is constant so far") == warnings


def test_the_surrogate_is_asked_only_about_allowed_and_completed_designs():
    asked = []

    class Watched(SensitivityAnalysis):
        def _predict(self, x):
            asked.extend(x)
            return super()._predict(x)

    space = {"w": {"low": 0, "high": 1, "size": 3}, "y": sc.Real(0, 1, when="w[0] > 0.2")}
    result = told(lambda w, y: 9 * w[1] + y, space, constraints={"all": "sum(w) <= 1"})
    data = StudyData(result)
    analysis = Watched(data.problem, list(data.points.values()), data.objectives[0])
    surface = analysis.surface("w[0]", "w[1]", data.result.best.params)
    _, effect = analysis.effect("w[0]")  # The other shares shrink as it grows.
    assert effect[12] - effect[6] == pytest.approx(0, abs=0.1)
    x = np.array(asked)
    assert next(iter(analysis.shares)) == "w[1]"
    assert np.isnan(surface[-1, -1]) and np.isfinite(surface[0, 0])
    assert (x[:, :3].sum(axis=1) <= 1 + 1e-12).all() and (x[x[:, 0] <= 0.2, 3] == 0.5).all()
