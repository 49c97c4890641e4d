"""What a report says, against what is known of the function."""

import html
import math

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import simcouple as sc
from simcouple.reporting.budget_advice import budget_advice
from simcouple.reporting.sensitivity import SensitivityAnalysis
from simcouple.reporting.study_data import StudyData

LINE = {"x": sc.Real(0, 1)}


def told(space, values, evaluations=40, **how):
    """`values` takes a trial."""
    study = sc.Study(space, optimizer="sobol", evaluations=evaluations, **how)
    for trial in study.ask(evaluations):
        study.tell(trial, values(trial))
    return study.result


def test_shares_are_the_ishigami_functions_total_indices():
    def ishigami(trial):
        a, b, c, _ = trial.params.values()
        return math.sin(a) + 7 * math.sin(b) ** 2 + 0.1 * c**4 * math.sin(a)

    data = StudyData(told({name: sc.Real(-math.pi, math.pi) for name in "abcd"}, ishigami, 200))
    with threadpool_limits(1):
        analysis = SensitivityAnalysis(data.problem, [*data.points.values()], data.objectives[0])
    exact = np.array([0.558, 0.442, 0.244, 0])
    assert [analysis.shares[n] for n in "abcd"] == pytest.approx(exact / exact.sum(), abs=0.05)
    values, effect = analysis.effect("b")
    assert effect - effect[0] == pytest.approx(7 * np.sin(values) ** 2, abs=0.8)


def test_pure_noise_is_not_explained():
    rng = np.random.default_rng(0)
    page = sc.report(told(LINE | {"y": sc.Real(0, 1)}, lambda trial: rng.random())).html
    assert "no surrogate predicts these trials" in page


def test_the_answer_is_measured_against_the_first_usable_result():
    def outputs(trial):
        return {"gain": 1e9 + 10 * trial.params["n"], "n": trial.params["n"]}

    how = {"objectives": {"gain": "maximize"}, "start": [{"n": 1}, {"n": 2}]}
    result = told({"n": sc.Integer(1, 5)}, outputs, 5, constraints={"n": {"min": 2}}, **how)
    assert (
        "(trial 1), gain went from 1000000020 to 1000000050: better by 30" in sc.report(result).html
    )
    result = told({"n": sc.Integer(1, 5)}, outputs, 5, constraints={"n": {"min": 9}}, **how)
    assert "n is 5, below 9" in sc.report(result).html


@pytest.mark.parametrize(
    ("values", "helps"),
    [
        (lambda trial: -trial.number, True),
        (lambda trial: max(0, 12 - trial.number), False),
        (lambda trial: None, False),
    ],
)
def test_more_budget_is_advised_while_the_best_still_improves(values, helps):
    assert budget_advice(StudyData(told(LINE, values)))[0] is helps


def test_figures_and_frame_hold_the_trials():
    result = told(LINE, lambda trial: None if trial.number == 3 else trial.params["x"], 12)
    report = sc.report(result)
    assert list(report.figures) == ["progress", "importance", "effects", "timeline"]
    [steps] = (n for n in report.figures["progress"].axes[0].lines if "best" in n.get_label())
    assert steps.get_ydata()[-1] == result.best.outputs["value"] == report.frame["value"].min()
    assert report.frame["value"].isna().tolist() == [number == 3 for number in range(12)]
    assert report.html in html.unescape(report._repr_html_())


PAINTER = """
import simcouple as sc
from matplotlib.figure import Figure

class Painter(sc.Simulator):
    def simulate(self, run):
        return run.params["x"]

    def pictures(self, before, after):
        assert before["x"] == 0.5, "no paint"
        return {"portrait": Figure()}
"""


def test_a_plugins_pictures_are_shown_only_for_the_model_that_ran(project):
    project.python_study(PAINTER)
    project.edit("study.toml", '"python"\nfunction = "model.py:simulate"', '"model.py:Painter"')
    project.run()
    assert "portrait" in sc.report(project.folder / "study.toml").figures
    project.edit("study.toml", "high = 1.0", "high = 2.0")
    project.run()
    assert "AssertionError: no paint" in sc.report(project.folder / "study.toml").html
    project.write("model.py", "gone(")
    assert "progress" in sc.report(project.folder / "study.toml", study=1).figures


def test_a_comparison_is_not_reported_once_its_model_has_changed(project):
    project.python_study("def simulate(x): return x")
    run = "run = { seeds = 1, evaluations = 2, workers = 1 }"
    path = project.write("c.toml", f'optimizers = ["lhs"]\nproblems.p.study = "study.toml"\n{run}')
    sc.compare(path)
    assert len(sc.report(path).frame) == 1
    project.write("model.py", "def simulate(x): return -x")
    with pytest.raises(sc.InputError, match="has not been run as it is now"):
        sc.report(path)


def test_mistakes_are_named(project):
    project.python_study("def simulate(x): return x")
    assert "`simcouple run` creates it" in project.cli("report", "study.toml", status=2).stderr
    project.run()
    assert "must be an .html" in project.cli("report", "study.toml", "-o", "a.db", status=2).stderr
    with pytest.raises(sc.InputError, match="needs a result, a comparison or a file"):
        sc.report(3)
