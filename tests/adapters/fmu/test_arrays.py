"""Arrays and bounds, in an FMI 3 model y = A u + b whose `area` is the integral of y[1]."""

import re
import shutil
import zipfile

import pytest

import simcouple as sc
from fmus import compile_fmu
from simcouple_adapters.fmu.simulator import Fmu

SOURCE = """
#include <stdbool.h>
#include <stddef.h>
static double A[6] = {1, 2, 3, 4, 5, 6}, u[3] = {1, 1, 1}, y[2], b, area, end = 9, order = 1;
static double *places[] = {0, A, u, y, &b, &area, &end, &order};
static size_t sizes[] = {0, 6, 3, 2, 1, 1, 1, 1};
static bool on[2] = {1, 1}, configuring;
static void update(void) {
    for (int i = 0; i < 2; i++)
        y[i] = order * on[i] * (A[3*i] * u[0] + A[3*i+1] * u[1] + A[3*i+2] * u[2] + b);
}
static int move(unsigned *r, size_t n, double *v, size_t count, bool set) {
    size_t total = 0;
    for (size_t i = 0; i < n; i++) total += sizes[r[i]];
    if (total != count || (set && r[0] == 7 && !configuring)) return 3;
    update();
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < sizes[r[i]]; j++, v++)
            if (set) places[r[i]][j] = *v; else *v = places[r[i]][j];
    return 0;
}
void *fmi3InstantiateCoSimulation(void) { return A; }
int fmi3EnterConfigurationMode(void) { configuring = 1; return 0; }
int fmi3ExitConfigurationMode(void) { return configuring = 0; }
int fmi3SetFloat64(void *c, unsigned *r, size_t n, double *v, size_t m) { return move(r,n,v,m,1); }
int fmi3GetFloat64(void *c, unsigned *r, size_t n, double *v, size_t m) { return move(r,n,v,m,0); }
int fmi3SetBoolean(void *c, unsigned *r, size_t n, bool *v, size_t m) {
    on[0] = v[0], on[1] = v[1];
    return n == 1 && m == 2 ? 0 : 3;
}
int fmi3DoStep(void *c, double t, double h, bool a, bool *e, bool *stop, bool *early, double *at) {
    *stop = t + h > end, *at = *stop ? end : t + h;
    update();
    area += y[0] * (*at - t);
    return 0;
}
"""
DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="m" instantiationToken="1">
<CoSimulation modelIdentifier="m" canHandleVariableCommunicationStepSize="true"/>
<DefaultExperiment stopTime="1" stepSize="0.25"/><ModelVariables>
<Float64 name="time" valueReference="0" causality="independent"/>
<Float64 name="A" valueReference="1" causality="parameter" start="1 2 3 4 5 6" min="0" max="10">
  <Dimension valueReference="9"/><Dimension start="3"/></Float64>
<Float64 name="u" valueReference="2" causality="input" start="1"><Dimension start="3"/></Float64>
<Float64 name="y" valueReference="3" causality="output"><Dimension valueReference="9"/></Float64>
<Float64 name="b" valueReference="4" causality="input" start="0"/>
<Float64 name="area" valueReference="5" causality="output"/>
<Float64 name="end" valueReference="6" causality="parameter" start="9"/>
<Float64 name="order" valueReference="7" causality="structuralParameter" start="1"/>
<Boolean name="on" valueReference="8" causality="input" start="true true">
  <Dimension start="2"/></Boolean>
<UInt64 name="rows" valueReference="9" causality="structuralParameter" start="2"/>
<String name="tags" valueReference="10" causality="parameter"><Dimension start="2"/></String>
<UInt8 name="small" valueReference="11" causality="parameter" start="2"/>
<Float64 name="field" valueReference="12" causality="output"><Dimension start="99999999"/></Float64>
</ModelVariables></fmiModelDescription>"""


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    return compile_fmu(tmp_path_factory.mktemp("fmu") / "m.fmu", SOURCE, DESCRIPTION)


def run(model, space=None, **options):
    simulator = {"name": "fmu", "model": model, **options}
    how = {"objectives": {"area": "minimize"}, "optimizer": "grid", "workers": 1}
    return sc.optimize(simulator, space, evaluations=2, **how).trials


def test_elements_are_set_and_read_by_name_and_the_others_keep_their_start_values(linear):
    [trial] = run(linear, {"A[2,1]": 10, "u[3]": 2, "order": 2})
    assert trial.outputs == {"y[1]": 2 * (1 + 2 + 6), "y[2]": 2 * (10 + 5 + 12), "area": 18}


def test_elements_are_inputs_beside_scalars_and_a_whole_array_is_reduced(linear):
    inputs = {"time": [0, 0.5, 0.5, 1], "u[2]": [3, 3, 0, 0], "b": [0, 0, 1, 1]}
    inputs["on[2]"] = [1, 1, 0, 0]
    outputs = {"top": {"variable": "y", "reduce": "max"}, "corner": {"variable": "A[2,3]"}}
    [trial] = run(linear, {"u[1]": 2}, inputs=inputs, outputs=outputs)
    expected = {"y[1]": 6, "y[2]": 0, "area": 8.5, "top[1]": 11, "top[2]": 29, "corner": 6}
    assert trial.outputs == expected


def test_inputs_may_have_a_single_time(linear):
    [trial] = run(linear, inputs={"time": [0], "u[1]": [2], "on[2]": [0]})
    assert trial.outputs == {"y[1]": 7, "y[2]": 0, "area": 7}


def test_an_array_is_varied_only_on_request_and_a_lone_scalar_stays_the_objective(linear):
    assert (Fmu(model=linear).parameters(), Fmu(model=linear).objectives()) == (
        {},
        {"area": "minimize"},
    )
    ranges = Fmu(model=linear, vary=["A"]).parameters()
    assert list(ranges)[2:4] == ["A[1,3]", "A[2,1]"]
    assert list(ranges.values()) == [sc.Real(0, 10, default=n) for n in range(1, 7)]


def test_elements_names_work_throughout_a_study_file_and_its_export(project, linear):
    shutil.copy(linear, project.folder)
    study = """
        simulator = { name = "fmu", model = "m.fmu" }
        parameters = { "A[1,2]" = { choices = [0, 4] }, "u[2]" = { choices = [1, 3] } }
        objectives."y[1]" = "maximize"
        constraints = { "y[2]" = { max = 99 }, product = "A[1, 2] * u[2] < 12" }
        optimizer.name = "grid"
        run = { evaluations = 4, workers = 1, stop_when = "y[1] > 99" }
    """
    project.write("study.toml", study)
    found = project.json("run")
    assert (found["simulated"], found["best"]["params"]) == (3, {"A[1,2]": 4, "u[2]": 1})
    assert project.json("eval", "--set", "A[1,2]=4", "--set", "u[2]=1")["outputs"]["y[1]"] == 8
    project.cli("export", "study.toml", "-o", "all.csv")
    project.cli("cache", "import", "study.toml", "all.csv", "--store", "other.db")
    again = project.json("run", "--store", "other.db")
    assert (again["simulated"], again["best"]["outputs"]) == (0, found["best"]["outputs"])


def test_an_end_within_the_last_step_fails_the_run_unless_it_is_allowed(linear):
    early, late = run(linear, {"end": sc.Choice([0.9, 1])})
    assert ("ended at the time 0.9 of 1" in early.failure, late.ok) == (True, True)
    outputs = {"sum": {"variable": "y[1]", "reduce": "integral"}}
    [trial] = run(linear, {"end": 0.9}, may_end_early=True, outputs=outputs)
    assert trial.outputs["sum"] == pytest.approx(5.4)


@pytest.mark.parametrize(
    ("space", "options", "words"),
    [
        ({"A": 1}, {}, r'A is an array. Name its elements, "A\[1,1]" to "A\[2,3]"'),
        ({"u[0]": 1}, {}, r'"u\[1]" to "u\[3]"'),
        ({"A[1,4]": 1}, {}, "A is an array"),
        ({"A[1,1]": 11}, {}, "nothing above 10"),
        ({"y[1]": 1}, {}, "computes this itself"),
        ({"tags[1]": "a"}, {}, "an array of type String, which is not supported"),
        ({"rows": 3}, {}, "parameters.rows: sets the size of the array y"),
        ({"small": 256}, {}, "nothing above 255"),
        ({}, {"inputs": {"time": [0], "u": [1]}}, "inputs.u: .*u is an array"),
        ({}, {"outputs": {"y[3]": {}}}, r'"y\[1]" to "y\[2]"'),
        ({}, {"outputs": {"field": {}}}, "the limit of 100,000 elements"),
        ({}, {"outputs": {"field[1]": {}}}, "Raise `step`"),
    ],
)
def test_mistakes_are_named(linear, space, options, words):
    with pytest.raises(sc.InputError, match=words):
        run(linear, space, **options)


def described(folder, *variables):
    """An FMI 2 model without code, with these parameters and one output."""
    parameter = '<ScalarVariable name="{}" valueReference="0" causality="parameter" '
    parameter += 'variability="fixed"><{}/></ScalarVariable>'
    with zipfile.ZipFile(folder / "m.fmu", "w") as archive:
        archive.writestr(
            "modelDescription.xml",
            '<fmiModelDescription fmiVersion="2.0"><CoSimulation modelIdentifier="m"/>'
            '<DefaultExperiment stopTime="1"/><ModelVariables>'
            + "".join(parameter.format(*variable) for variable in variables)
            + '<ScalarVariable name="y" valueReference="1" causality="output"><Real/>'
            "</ScalarVariable></ModelVariables></fmiModelDescription>",
        )
    return folder / "m.fmu"


def test_the_scalars_of_an_fmi_2_array_are_named_alike(tmp_path):
    bounded = 'Real min="0" max="2" start="1"'
    model = described(tmp_path, *((name, bounded) for name in ("x[1]", "x[2]", "x[1].k", "z")))
    simulator = Fmu(model=model, vary=["x"], outputs={"x": {}})
    assert (list(simulator.parameters()), simulator.outputs()[1:]) == (["x[1]", "x[2]"],) * 2


@pytest.mark.parametrize(
    ("kind", "low", "start", "high", "is_varied"),
    [
        ("Real", "0.", "1e-05", "1e+30", False),
        ("Real", "-1e+30", "0", "5", False),
        ("Real", "-1e30", "1e30", "1e30", False),
        ("Real", "0", "1", "1e20", False),
        ("Real", "0", "1", "1e37", False),
        ("Real", "0", "1", "1e60", False),
        ("Real", "-INF", "1", "INF", False),
        ("Integer", "1", "2", "1073741823", False),
        ("Integer", "-2147483648", "2", "9", False),
        ("Integer", "1", "2", "1e+30", False),
        ("Integer", "1", "2.0", "1e3", True),
        ("Real", "0", "2e11", "1e12", True),
        ("Real", "0", "1e18", "1e20", True),
        ("Real", "1e30", "2e30", "3e30", True),
    ],
)
def test_a_number_that_stands_for_no_bound_is_none(tmp_path, kind, low, start, high, is_varied):
    model = described(tmp_path, ("k", f'{kind} min="{low}" start="{start}" max="{high}"'))
    assert ("k" in Fmu(model=model).parameters()) == is_varied


def test_a_vector_sets_a_whole_array_row_by_row(linear):
    [trial] = run(linear, {"A": {"value": [1, 0, 0, 0, 2, 3]}, "u": {"value": [5, 6, 7]}})
    assert trial.outputs == {"y[1]": 5, "y[2]": 33, "area": 5}
    with pytest.raises(sc.InputError, match=r"parameters\.u.*vector of 2.*3 elements"):
        run(linear, {"u": {"value": [5, 6]}})


def test_new_outputs_and_post_are_read_from_the_archive(tmp_path, caplog):
    counted = SOURCE.replace(
        "{ return A; }", f'{{ system("echo >> {tmp_path}/calls"); return A; }}'
    )
    described = re.sub(r'.*name="(time|rows|small|on)".*\n(.*Boolean>\n)?', "", DESCRIPTION)
    described = described.replace('Dimension valueReference="9"', 'Dimension start="2"')
    model = compile_fmu(tmp_path / "m.fmu", "#include <stdlib.h>\n" + counted, described)

    def study(store, space=None, **options):
        how = {"objectives": {"area": "minimize"}, "optimizer": "grid", "workers": 1}
        space = {"b": {"low": 0, "high": 1}} | (space or {})
        simulator = {"name": "fmu", "model": model, **options}
        return sc.optimize(simulator, space, evaluations=2, store=store, **how)

    store = tmp_path / "study.db"
    study(store)
    outputs = {"bias": {"variable": "b", "reduce": "integral"}, "A[2,3]": {}}
    post = "awk -F, 'END { print \"rows=\" NR }' simcouple.outputs.csv"
    again = study(store, outputs=outputs, post=post)
    assert len(study(store, {"end": {"low": 5, "high": 10}}).stored_before) == 2
    assert (again.reread, len((tmp_path / "calls").read_text())) == (2, 4)
    assert again.trials[1].outputs.items() >= {"bias": 1, "A[2,3]": 6, "rows": 6}.items()
    fresh = study(None, outputs=outputs, post=post)
    assert [t.outputs for t in again.trials] == [t.outputs for t in fresh.trials]
    study(store, archive=[], step=0.5)
    assert study(store, outputs=outputs, step=0.5).simulated == 2
    assert "variable A was not recorded" in caplog.text
