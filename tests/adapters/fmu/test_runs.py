"""FMUs that use files, and FMUs that give up."""

import subprocess
import sys

import pytest

import corpus_fmu
import simcouple as sc
from fmus import compile_fmu

# It adds k to a file in the current folder and to one in its resources, and y is all that it finds.
WRAPPER = """
#include <stdio.h>
#include <string.h>
static double v[3], reached;  /* k, y and a fault */
static char resource[999], table[99] = "none";
static int tries;
static double sum(const char *name) {
    FILE *file = fopen(name, "r");
    double total = 0, x;
    while (file && fscanf(file, "%lf", &x) == 1) total += x;
    return file && fclose(file), total;
}
static void add(const char *name) {
    FILE *file = fopen(name, "a");
    fprintf(file, " %g", v[0]), fclose(file);
}
void *fmi2Instantiate(char *name, int type, char *guid, char *uri) {
    return sprintf(resource, "%s/state", uri + strlen("file://")), v;
}
int fmi2SetString(void *c, unsigned *r, long n, char **s) { return strcpy(table, *s), 0; }
int fmi2SetReal(void *c, unsigned *r, long n, double *x) { return v[*r] = *x, 0; }
int fmi2GetReal(void *c, unsigned *r, long n, double *x) { return *x = v[*r], 0; }
int fmi2ExitInitializationMode(void) {
    char made[99];
    add("out/deck"), add(resource), sprintf(made, "%s/%d", "loads", 1);
    v[1] = sum("out/deck") + sum(resource) + sum("../offset") + sum(table) + sum(made);
    return 0;
}
int fmi2DoStep(void *c, double t, double h) {
    reached = t + h / 2;
    return 2 * (v[2] == 1 ? !tries++ : v[2] > 1 && t >= 0.5);
}
int fmi2GetBooleanStatus(void *c, int kind, int *terminated) { return *terminated = v[2] == 3, 0; }
int fmi2GetRealStatus(void *c, int kind, double *time) { return *time = reached, 0; }
"""
FIXED = 'causality="parameter" variability="fixed"'
DESCRIPTION = f"""<fmiModelDescription fmiVersion="2.0" modelName="m" guid="1">
<CoSimulation modelIdentifier="m"/><DefaultExperiment stopTime="1" stepSize="0.5"/><ModelVariables>
<ScalarVariable name="k" valueReference="0" {FIXED}><Real start="0"/></ScalarVariable>
<ScalarVariable name="y" valueReference="1" causality="output"><Real/></ScalarVariable>
<ScalarVariable name="fault" valueReference="2" {FIXED}><Real start="0"/></ScalarVariable>
<ScalarVariable name="table" valueReference="0" {FIXED}><String start="none"/></ScalarVariable>
</ModelVariables></fmiModelDescription>"""


def run(project, parameters, options=""):
    project.write("home/out/deck", "")
    compile_fmu(project.folder / "home/m.fmu", WRAPPER, DESCRIPTION, {"state": "10"})
    study = f'[simulator]\nname = "fmu"\nmodel = "m.fmu"\n{options}\n[parameters]\n{parameters}\n'
    project.write("home/study.toml", study + '[optimizer]\nname = "grid"')
    return sc.run(project.folder / "home/study.toml", evaluations=4, workers=2).trials


def test_each_run_has_its_own_folder_and_resources_and_finds_the_studys_files(project):
    for name, text in {"offset": "100", "home/my table": "1000", "home/loads/1": "10000"}.items():
        project.write(name, text)
    trials = run(project, 'k.choices = [1, 2, 3, 4]\ntable = "my table"', 'files = "loads"')
    assert [trial.outputs["y"] for trial in trials] == [11112, 11114, 11116, 11118]
    assert project.lines("home/out/deck") == []


@pytest.mark.parametrize("may_end_early", ["true", "false"])
def test_a_discarded_step_fails_the_run_even_if_it_may_end_early(project, may_end_early):
    options = f"may_end_early = {may_end_early}"
    good, once, last, ended = run(project, "fault.choices = [0, 1, 2, 3]", options)
    assert good.ok
    assert "discarded the step from the time 0." in once.failure
    assert "discarded the step from the time 0.5" in last.failure
    assert ended.ok if may_end_early == "true" else "ended at the time 0.75 of 1" in ended.failure


TABLE_MODEL = """
from pathlib import Path
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real
import lookup

class Table(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.k = self.y = 0.0
        how = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.tunable}
        self.register_variable(Real("k", **how))
        self.register_variable(Real("y", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.y = self.k * float(Path(lookup.__file__).with_name("factor").read_text())
        return True
"""


def test_an_fmu_in_python_imports_each_runs_own_resources(project):
    for name, text in {"table.py": TABLE_MODEL, "lookup.py": "", "factor": "3"}.items():
        project.write(name, text)
    build = [sys.executable, "-m", "pythonfmu", "build", "-f", "table.py", "lookup.py", "factor"]
    subprocess.run(build, cwd=project.folder, check=True)
    simulator = {"name": "fmu", "model": project.folder / "Table.fmu", "stop_time": 1, "step": 1}
    how = {"optimizer": "grid", "evaluations": 3, "workers": 1}
    trials = sc.optimize(simulator, {"k": sc.Choice([1, 2, 3])}, **how).trials
    assert [trial.outputs for trial in trials] == [{"y": 3}, {"y": 6}, {"y": 9}]


def test_the_corpus_agrees_with_fmpy_and_notices_a_difference(monkeypatch):
    assert [found.verdict for found in corpus_fmu.compare(True, "")] == ["equal"]
    monkeypatch.setattr(corpus_fmu, "STEP", 0.02)  # The runs by hand keep theirs.
    assert [found.verdict for found in corpus_fmu.compare(True, "")] == ["different"]
