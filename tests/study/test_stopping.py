"""`stop_when`, and outputs that are constant or undefined."""

import math
import random

import pytest

import simcouple as sc
from simcouple_adapters.petri import Net

UNIT = {"x": sc.Real(0, 1)}


def test_a_study_stops_when_its_target_is_met_and_goes_on_when_asked_for_more(tmp_path):
    def run(**how):
        space, goal = {"x": sc.Integer(0, 1000)}, {"value": {"target": 600}}
        how |= {"evaluations": 30, "workers": 1, "store": tmp_path / "s.db"}
        return sc.optimize(lambda x: 2 * x, space, objectives=goal, **how)

    result = run(stop_when="value == 600")
    assert result.stop_reason == "condition met"
    assert [trial.loss == 0 for trial in result.trials][-2:] == [False, True]
    assert run(stop_when="value == 600").simulated == 0
    whole = run()
    assert (whole.study, whole.simulated) == (1, 30 - result.evaluations)
    other = run(stop_when="value == 600", seed=1)
    assert (other.evaluations, other.stop_reason, other.best.params) == (
        0,
        "condition met",
        {"x": 300},
    )
    assert "the target is met exactly" in sc.report(other).html


def test_only_a_design_that_meets_the_limits_stops_it():
    def simulate(x):
        return {"drag": x, "motor.load": 1 - x}

    how = {"objectives": {"drag": "minimize"}, "constraints": {"motor.load": {"max": 0.5}}}
    how |= {"optimizer": "grid", "evaluations": 11, "workers": 1}
    result = sc.optimize(simulate, UNIT, stop_when="drag < 0.6 and motor.load < 1", **how)
    assert (result.evaluations, result.best.params) == (6, {"x": 0.5})


def test_runs_in_flight_are_awaited(project):
    project.python_study(
        "import time\ndef simulate(x):\n    time.sleep(x)\n    return x",
        'stop_when = "value < 0.1"\n[[start]]\nx = 1\n[[start]]\nx = 0',
    )
    result = project.json("run")
    assert (result["evaluations"], result["stop_reason"]) == (2, "condition met")


def noisy_study(threshold, optimizer, seed):
    how = {"optimizer": optimizer, "evaluations": 60, "seed": seed, "stochastic": True}
    study = sc.Study(UNIT, stop_when=f"value < {threshold}", **how)
    while trials := study.ask(2):
        for trial in trials:
            study.tell(trial, 3 * trial.params["x"] + random.Random(trial.seed).gauss(0, 0.3))
    return study.result


@pytest.mark.parametrize("optimizer", ["auto", "random"])
def test_under_noise_the_condition_must_hold_on_fresh_seeds(optimizer):
    met = noisy_study(1, optimizer, seed=1)
    assert (met.stop_reason, met.evaluations < 40) == ("condition met", True)
    assert (met.best.replications >= 5, met.best.interval[1] < 1) == (True, True)
    assert 3 * met.best.params["x"] < 1
    unmet = noisy_study(0, optimizer, seed=2)
    assert min(trial.loss for trial in unmet.trials) < 0
    assert unmet.stop_reason == "budget spent"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("valeu < 1", "no output 'valeu'. Did you mean 'value'"),
        ("value", "is not a condition"),
        ("value = 1", "cannot read"),
        ("true", "must name"),
    ],
)
def test_a_bad_condition_is_named(project, text, message):
    project.python_study("def simulate(x): return x", f'stop_when = "{text}"')
    error = project.cli("run", "study.toml", status=2).stderr
    assert "study.toml: run.stop_when: " in error
    assert message in error


@pytest.mark.parametrize(
    ("outputs", "optimizer", "warned"),
    [
        (lambda x, y: {"a": 1, "b": x, "c": 0}, "random", {"a": 5}),
        (lambda x, y: {"a": x, "b": 1, "c": 0}, "random", {"b": 5}),
        (lambda x, y: {"a": 1, "b": 1, "c": 0}, "grid", {"a": 7, "b": 7}),
        (lambda x, y: {"a": x, "b": x, "c": 0}, "grid", {}),
    ],
)
def test_a_constant_output_is_pointed_out_at_once(caplog, outputs, optimizer, warned):
    how = {"objectives": {"a": "minimize"}, "constraints": {"b": {"max": 2}}, "evaluations": 36}
    study, found = sc.Study(UNIT | {"y": sc.Real(0, 1)}, optimizer=optimizer, **how), {}
    for count, trial in enumerate(study.ask(36), 1):
        caplog.clear()
        study.tell(trial, outputs(**trial.params))
        found |= {name: count for name in "abc" if f"output {name} is constant" in caplog.text}
    assert found == warned


@pytest.mark.parametrize(
    "undefined", [math.nan, -math.inf, sc.Estimate(1, math.nan), sc.Series([0, 1], [math.nan, 1])]
)
def test_an_undefined_output_fails_only_a_study_that_needs_it(tmp_path, undefined):
    def simulate(n):
        return {"drag": n, "separation": undefined if n < 2 else n}

    how = {"space": {"n": sc.Integer(0, 3)}, "store": tmp_path / "s.db", "optimizer": "grid"}
    result = sc.optimize(simulate, objectives={"drag": "minimize"}, **how)
    assert (result.failed, result.best.outputs) == (0, {"drag": 0})
    assert "drag = 0" in sc.report(tmp_path / "s.db").html
    needy = sc.optimize(simulate, objectives={"separation": "minimize"}, **how)
    assert (needy.failed, needy.best.params) == (2, {"n": 2})
    assert "the output 'separation" in needy.trials[0].failure
    with pytest.raises(sc.InputError, match=r"several outputs \(drag, separation\)"):
        sc.optimize(simulate, {"n": 0})


def test_undefined_outputs_may_be_told():
    study = sc.Study(UNIT, objectives={"drag": "minimize"})
    told = [{"drag": 1, "lift": math.nan}, {"drag": math.nan, "lift": 1}]
    assert [study.tell(t, o).status for t, o in zip(study.ask(2), told, strict=True)] == [
        "ok",
        "failed",
    ]


def test_a_program_may_print_nan_for_an_output_that_nothing_needs(project):
    project.command_study(
        """
        command = "echo drag={{ x }} lift=-nan"
        outputs.drag = { regex = 'drag=(\\S+)' }
        outputs.lift = { regex = 'lift=(\\S+)' }
        """,
        more='[objectives]\ndrag = "minimize"',
    )
    assert project.run().failed == 0
    assert "undefined: the output 'lift' is nan" in project.cli("eval", "study.toml").stdout


@pytest.mark.parametrize(
    "options", [{"precision": 0.1}, {"horizon": 500}, {"horizon": 99, "series": 3}]
)
def test_a_net_may_have_an_undefined_measure_that_nothing_needs(options):
    net = Net(
        places={"Up": {"tokens": 1}, "Down": {}, "Never": {}},
        transitions={
            "Fail": {"delay": "exponential(1)", "inputs": "Up", "outputs": "Down"},
            "Mend": {"delay": "exponential(1)", "inputs": "Down", "outputs": "Up"},
        },
        measures={
            "up": "#Up",
            "share": "#Up / #Never",
        },
    )
    simulator = {"name": "petri", "net": net, "measures": ["up", "share"], **options}
    best = sc.optimize(simulator, objectives={"up": "maximize"}, evaluations=1).best
    assert best.outputs == {"up": pytest.approx(0.5, abs=0.3)}
