"""Real FMUs, built here by PythonFMU, against a lag's closed form."""

import math
import re
import subprocess
import sys
import zipfile
from math import exp

import pytest

import simcouple as sc
from fmus import compile_fmu

LAG = """
import ctypes, math, random
from pythonfmu{three} import Boolean, DefaultExperiment
from pythonfmu{three} import Fmi{n}Causality as Causality, Fmi{n}Variability as Variability
from pythonfmu{three} import Fmi{n}Slave, {real}, {whole}

class Lag(Fmi{n}Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.default_experiment = DefaultExperiment(start_time=0.0, stop_time=2.0, step_size=0.001)
        self.gain, self.lag, self.fault, self.draw, self.flip = 2.0, 0.5, 0, 0, False
        self.time, self.u, self.y, self.steps = 0.0, 1.0, 0.0, 0
        tunable = dict(causality=Causality.parameter, variability=Variability.tunable)
        for kind, name in ({real}, "gain"), ({real}, "lag"), ({whole}, "fault"), ({whole}, "draw"):
            self.register_variable(kind(name, **tunable))
        self.register_variable(Boolean("flip", **tunable))
        self.register_variable({real}("u", causality=Causality.input))
        self.register_variable({real}("y", causality=Causality.output))
        self.register_variable({whole}("steps", variability=Variability.discrete))
        {clock}

    def do_step(self, time, step):
        if time > 1 and self.fault == 1:
            ctypes.string_at(0)
        if time > 1 and self.fault == 2:
            raise ValueError("singular matrix")
        goal = self.gain * self.u * (-1 if self.flip else 1)
        goal += random.Random(self.draw).random() if self.draw else 0
        self.y = goal + (self.y - goal) * math.exp(-step / self.lag)
        self.steps += 1
        return not (time > 1 and self.fault == 3)
"""
EDITIONS = {
    2: {"three": "", "real": "Real", "whole": "Integer", "clock": ""},
    3: {
        "three": "3",
        "real": "Float64",
        "whole": "Int32",
        "clock": 'self.register_variable(Float64("time", causality=Causality.independent))',
    },
}


def rewritten(source, target, change=lambda text: text, keep=lambda name: True):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in filter(keep, old.namelist()):
            data = old.read(name)
            new.writestr(name, change(data.decode()) if name == "modelDescription.xml" else data)
    return target


@pytest.fixture(scope="module", params=[2, 3], ids="FMI{}".format)
def lag(request, tmp_path_factory):
    folder, edition = tmp_path_factory.mktemp("fmu"), EDITIONS[request.param]
    (folder / "lag.py").write_text(LAG.format(n=request.param, **edition))
    build = [sys.executable, "-m", f"pythonfmu{edition['three']}", "build", "-f", "lag.py"]
    subprocess.run(build, cwd=folder, check=True)

    def bounded(text):
        text = re.sub(r'(start="2(?:\.0)?")', r'\1 min="1" max="4"', text, count=1)
        return re.sub(r'(start="0.5")', r'\1 min="0.01" max="1.7976931348623157e308"', text)

    return rewritten(folder / "Lag.fmu", folder / "lag.fmu", bounded)


def run(model, space=None, evaluations=1, **options):
    how = {"objectives": {"y": "minimize"}, "optimizer": "grid", "workers": 1}
    simulator = {"name": "fmu", "model": model, **options}
    return sc.optimize(simulator, space, evaluations=evaluations, **how)


def test_bounds_and_outputs_are_read_from_it(lag):
    result = run(lag, evaluations=2)
    assert dict(result.problem.space) == {"gain": sc.Real(1, 4, default=2)}
    assert result.best.outputs == {"y": pytest.approx(1 - exp(-4))}
    result = run(lag, {"lag": 1}, evaluations=2, vary=["flip"])
    assert result.best.params == {"flip": True, "lag": 1}
    assert result.best.outputs == {"y": pytest.approx(-2 * (1 - exp(-2)))}


def test_reductions_agree_with_the_closed_form(lag):
    area = 2 - 0.5 * (1 - exp(-4))
    expected = {
        "min": -(1 - exp(-4)),
        "max": 0,
        "peak": 1 - exp(-4),
        "integral": -area,
        "area": area,
        "mean": -area / 2,
        "rms": math.sqrt((2 - (1 - exp(-4)) + 0.25 * (1 - exp(-8))) / 2),
    }
    outputs = {name: {"variable": "y", "reduce": name} for name in expected}
    outputs["late"] = {"variable": "y", "reduce": "max", "after": 0.5005}
    outputs |= {"y": {"series": True}, "steps": {}}
    [trial] = run(lag, {"gain": 1, "flip": True}, outputs=outputs).trials
    expected |= {"late": exp(-1.001) - 1, "y": expected["min"], "steps": 2000}
    assert trial.outputs == pytest.approx(expected, abs=1e-5)
    series = trial.series["y"]
    assert series.values == pytest.approx([exp(-2 * t) - 1 for t in series.times], abs=1e-9)
    assert (series.times[0], series.times[-1]) == (0, pytest.approx(2))


def test_inputs_times_and_the_seed_arrive(lag):
    inputs = {"time": [0, 1, 1, 3], "u": [0, 0, 3, 3]}
    result = run(lag, {"gain": 1}, inputs=inputs, stop_time=1.5, step=0.1)
    assert result.best.outputs["y"] == pytest.approx(3 * (1 - exp(-1)))
    result = run(lag, evaluations=2, seed_parameter="draw", step=1)
    assert result.problem.stochastic
    assert all(0 < t.loss / (1 - exp(-4)) - t.params["gain"] < 1 for t in result.trials)


def test_a_seed_is_folded_into_its_bounds(lag):
    result = run(lag, evaluations=1, seed_parameter="gain", step=1)
    assert round(result.best.outputs["y"] / (1 - exp(-4)), 9) in (1, 2, 3, 4)


def test_a_fixed_step_must_divide_the_time(lag, tmp_path):
    def fixed(text):
        return text.replace('StepSize="true"', 'StepSize="false"')

    assert run(lag, {"gain": 1}, step=7).best.outputs["y"] == pytest.approx(1 - exp(-4))
    with pytest.raises(sc.InputError, match=r"simulator\.step: must divide 2"):
        run(rewritten(lag, tmp_path / "fixed.fmu", fixed), step=0.3)


def test_a_crash_an_error_and_an_early_end_each_fail_one_evaluation(lag):
    space = {"gain": 1, "fault": sc.Choice([1, 2, 3, 0])}
    crash, error, early, good = run(lag, space, evaluations=4, step=0.1, debug=True).trials
    assert "SIGSEGV" in crash.failure
    assert "singular matrix" in error.failure + error.log_tail
    assert re.match(r"the FMU (ended at the time 1.. of 2|failed: fmi3.*discard)", early.failure)
    assert good.ok
    if "ended at" in early.failure:
        assert run(lag, {"fault": 3}, step=0.1, may_end_early=True).failed == 0


@pytest.mark.parametrize(
    ("space", "options", "words"),
    [
        ({"gian": 1}, {}, "parameters.gian: .*Did you mean 'gain'"),
        ({"gain": sc.Real(0, 2)}, {}, "nothing below 1.0"),
        ({"fault": sc.Real(0, 2)}, {}, 'needs type = "int"'),
        ({}, {"vary": ["lag"]}, "simulator.vary: 'lag' lacks a bound"),
        ({}, {"outputs": {"z": {"variable": "step"}}}, "outputs.z: .*Did you mean 'steps'"),
        ({}, {"inputs": {"time": [0], "y": [1]}}, "inputs.y: the FMU has no such input"),
        ({}, {"inputs": {"u": [1]}}, "needs the times"),
        ({}, {"stop_time": 0}, "simulator.stop_time"),
        ({}, {"step": 1e-9}, "simulator.step: .*Raise it"),
    ],
)
def test_mistakes_are_named(lag, space, options, words):
    with pytest.raises(sc.InputError, match=words):
        run(lag, space, **options)


def test_unusable_files_are_named(lag, tmp_path):
    (tmp_path / "text.fmu").write_text("model Lag")
    files = {
        "is no FMU": tmp_path / "text.fmu",
        "Did you mean 'text.fmu'": tmp_path / "test.fmu",
        "cannot be read": rewritten(lag, tmp_path / "cut.fmu", lambda text: text[:300]),
        "not for this platform": rewritten(
            lag, tmp_path / "win.fmu", keep=lambda n: ".so" not in n
        ),
    }
    for words, path in files.items():
        with pytest.raises(sc.InputError, match=f"simulator.model: .*{words}"):
            run(path)


DECAY = """
static double value[3];  /* the rate, y and its derivative */
static int instances;
void *fmi2Instantiate(void) { value[1] = ++instances; return value; }
int fmi2SetReal(void *c, unsigned *r, long n, double *v) { if (n) value[*r] = *v; return 0; }
int fmi2GetReal(void *c, unsigned *r, long n, double *v) { *v = value[*r]; return 0; }
int fmi2SetContinuousStates(void *c, double *y) { value[1] = *y; return 0; }
int fmi2GetContinuousStates(void *c, double *y) { *y = value[1]; return 0; }
int fmi2GetNominalsOfContinuousStates(void *c, double *y) { *y = 1; return 0; }
int fmi2GetDerivatives(void *c, double *slope) { *slope = -value[0] * value[1]; return 0; }
int fmi2ExitInitializationMode(void) { return value[0] == 2 ? 3 : 0; }
"""
DECAY_XML = """<fmiModelDescription fmiVersion="2.0" modelName="decay" guid="1">
<ModelExchange modelIdentifier="decay" completedIntegratorStepNotNeeded="true"/>
<TypeDefinitions><SimpleType name="Rate"><Real min="1" max="3"/></SimpleType></TypeDefinitions>
<ModelVariables>
<ScalarVariable name="tank.rate" valueReference="0" causality="parameter" variability="fixed">
  <Real declaredType="Rate" start="1"/></ScalarVariable>
<ScalarVariable name="y" valueReference="1" causality="output"><Real/></ScalarVariable>
<ScalarVariable name="der(y)" valueReference="2"><Real derivative="2"/></ScalarVariable>
</ModelVariables>
<ModelStructure><Outputs><Unknown index="2"/></Outputs>
<Derivatives><Unknown index="3"/></Derivatives></ModelStructure>
</fmiModelDescription>"""


def test_a_native_fmu_for_model_exchange_keeps_no_state_even_after_an_error(tmp_path):
    compile_fmu(tmp_path / "decay.fmu", DECAY, DECAY_XML)
    trials = run(tmp_path / "decay.fmu", evaluations=3, stop_time=1, tolerance=1e-8).trials
    found = {trial.params["tank.rate"]: trial.outputs.get("y") for trial in trials}
    assert found == pytest.approx({1: exp(-1), 2: None, 3: exp(-3)}, abs=1e-5)


def test_an_error_while_the_solver_asks_for_derivatives_fails_the_run(tmp_path):
    source = DECAY.replace("value[1]; return 0; }\nint fmi2Exit", "value[1]; FAIL }\nint fmi2Exit")
    failing = "#define FAIL return value[0] == 3 && value[1] < 0.5 ? 3 : 0;" + source
    model = compile_fmu(tmp_path / "decay.fmu", failing, DECAY_XML)
    good, bad = run(model, {"tank.rate": sc.Choice([1, 3])}, evaluations=2, stop_time=1).trials
    assert good.ok
    assert "fmi2GetDerivatives failed" in bad.failure


def test_the_template_tunes_its_controller(project):
    assert "pythonfmu build --file motor.py" in project.cli("init", "fmu").stdout
    build = [sys.executable, "-m", "pythonfmu", "build", "--file", "motor.py"]
    subprocess.run(build, cwd=project.folder, check=True)
    best = project.run(evaluations=30, mode="sync", batch=2).best.outputs
    assert best["top_speed"] <= 1.02
    assert best["deviation"] < project.json("eval")["outputs"]["deviation"] / 3
