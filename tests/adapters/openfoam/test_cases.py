import gzip
import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest

import simcouple as sc
from foam import by_hand, copy_tutorial, need_openfoam
from simcouple.config.study_file import load_study
from simcouple.execution.model.files import Content
from simcouple.execution.worker_pool import usable_cores
from support import SIMCOUPLE

CAVITY = "incompressible/icoFoam/cavity/cavity"
PITZ_DAILY = "incompressible/simpleFoam/pitzDaily"
LID = """entries.lid = { file = "0/U", key = "boundaryField/movingWall/value", value = "uniform ({{ lid }} 0 0)" }"""  # noqa: E501
FASTEST = 'outputs.u = { field = "U", component = "x", reduce = "max" }'


def write_study(project, *lines, parameters="lid = { low = 0.5, high = 1.5 }", case="case"):
    project.write(
        "study.toml",
        "\n".join(['[simulator]\nname = "openfoam"', f'case = "{case}"', *lines])
        + f'\n[parameters]\n{parameters}\n[optimizer]\nname = "random"\n[run]\nevaluations = 2\n',
    )


@pytest.fixture
def cavity(project):
    copy_tutorial(CAVITY, project.folder / "case")
    project.edit("case/system/controlDict", "0.5;", "0.1;")
    write_study(project, LID, FASTEST)
    return project


def outputs(project, *words, **how):
    return project.json("eval", *words, **how)["outputs"]


def failure(project, *words):
    return project.cli("eval", "study.toml", *words, status=1).stdout


def logs(folder):
    return sorted(path.name for path in folder.glob("log.*"))


def test_the_pitz_daily_example_agrees_with_the_solver_run_by_hand(project, tmp_path):
    case = copy_tutorial(PITZ_DAILY, tmp_path / "hand")
    project.cli("init", "openfoam")
    found = outputs(project, "--set", "speed=9", "--set", "exit=24")
    project.edit("../hand/0/U", "(10 0 0)", "(9 0 0)")
    project.edit("../hand/system/blockMeshDict", "16.6", "12")
    by_hand(case, "blockMesh")
    log = by_hand(case, "simpleFoam")
    printed = by_hand(case, "postProcess", "-latestTime", "-func", "patchAverage(name=inlet,p)")
    assert found["pressure"] == pytest.approx(float(re.search(r"of p = (\S+)", printed)[1]), 1e-5)
    assert f"converged in {found['iterations']:.0f} iterations" in log
    assert found["converged"] == 1


def test_the_case_is_untouched_and_meshed_once(cavity):
    before = Content(cavity.folder / "case").digest
    result = cavity.run(keep="all")
    assert Content(cavity.folder / "case").digest == before
    for trial in result.trials:
        assert trial.outputs["u"] == pytest.approx(0.85 * trial.params["lid"], rel=0.01)
        log = (cavity.folder / f"study.runs/1/{trial.number:05d}.log").read_text()
        assert "icoFoam" in log
        assert "blockMesh" not in log


@pytest.mark.parametrize("how", ["entry", "template", "included", "by a variable", "env"])
def test_a_parameter_of_the_mesh_meshes_every_run(cavity, how):
    line = (
        'entries.n = { file = "system/blockMeshDict", key = "blocks/2", value = "({{ n }} 20 1)" }'
    )
    if how == "template":
        cavity.edit("case/system/blockMeshDict", "(20 20 1)", "({{ n }} 20 1)")
        line = 'templates = ["system/blockMeshDict"]'
    if how == "included":
        cavity.edit("case/system/blockMeshDict", "(20 20 1)", "($n 20 1)")
        cavity.edit("case/system/blockMeshDict", "vertices", '#include "../sizes"\nvertices')
        cavity.write("case/sizes", "n 20;")
        line = 'entries.n = { file = "sizes", key = "n" }'
    if how == "by a variable":
        cavity.edit("case/system/blockMeshDict", "(20 20 1)", "($n 20 1)")
        cavity.edit("case/system/blockMeshDict", "vertices", 'v fine;\n#include "n.$v"\nvertices')
        cavity.write("case/system/n.fine", "n 20;")
        cavity.write("case/constant/polyMesh/faces", "an old mesh")
        line = 'entries.n = { file = "system/n.fine", key = "n" }'
    if how == "env":
        cavity.edit("case/system/blockMeshDict", "(20 20 1)", "($CELLS 20 1)")
        line = 'env.CELLS = "{{ n }}"'
    cells = """outputs.cells = { log = "blockMesh", regex = 'nCells: (\\d+)' }"""
    write_study(cavity, line, cells, parameters='n = { low = 4, high = 15, type = "int" }')
    assert all(trial.outputs["cells"] == 20 * trial.params["n"] for trial in cavity.run().trials)


def test_old_results_are_neither_started_from_nor_part_of_the_model(cavity):
    cavity.edit("case/system/controlDict", "startFrom       startTime", "startFrom latestTime")
    cavity.run()
    (link := cavity.folder.parent / "link").symlink_to(cavity.folder / "case")
    for command in ("blockMesh", "icoFoam"):
        by_hand(link, command)
    shutil.rmtree(cavity.folder / "case/constant/polyMesh")
    result = cavity.run(evaluations=3)
    assert (result.study, result.simulated) == (1, 1)
    assert result.trials[2].outputs["u"] == pytest.approx(
        0.85 * result.trials[2].params["lid"], 0.01
    )
    cavity.edit("case/constant/transportProperties", "0.01", "0.02")
    assert cavity.run().study == 2


def test_a_study_may_lie_in_a_read_only_gzipped_case_with_spaces_in_its_path(cavity):
    plain = outputs(cavity)
    case = (cavity.folder / "case").rename(cavity.folder / "my case's copy")
    (case / "0").rename(case / "0.orig")
    for path in (case / "0.orig/U", case / "system/blockMeshDict"):
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    for path in case.rglob("*"):
        path.chmod(path.stat().st_mode & 0o555)
    cavity.folder = case
    write_study(cavity, LID, FASTEST, case=".")
    assert outputs(cavity) == plain


@pytest.mark.parametrize("form", ["ascii", "binary"])
def test_tables_fields_and_the_log_agree(cavity, form):
    write_study(
        cavity,
        LID,
        f'entries.form = {{ file = "system/controlDict", key = "writeFormat", value = "{form}" }}',
        'entries.zip = { file = "system/controlDict", key = "writeCompression", value = true }',
        '[simulator.entries.mean]\nfile = "system/controlDict"\nkey = "functions/mean"\nadd = true',
        'value = """{ type volFieldValue; libs (fieldFunctionObjects); operation average;',
        'fields (p U); writeFields false; }"""',
        '[simulator.entries.drag]\nfile = "system/controlDict"\nkey = "functions/drag"\nadd = true',
        'value = """{ type forces; libs (forces); patches (movingWall); rho rhoInf; rhoInf 1;',
        'CofR (0 0 0); }"""',
        '[simulator.entries.probe]\nfile = "system/controlDict"\nkey = "functions/probe"',
        'add = true\nvalue = """{ type probes; libs (sampling); fields (p);',
        'probeLocations ((0.05 0.05 0.005) (0.099 0.099 0.005)); }"""',
        '[simulator.entries.ends]\nfile = "system/controlDict"\nkey = "functions/ends"',
        'add = true\nvalue = "{ type fieldMinMax; libs (fieldFunctionObjects); fields (p U); }"',
        "[simulator.outputs]",
        'p_table = { function = "mean", column = "average(p)" }',
        'p_field = { field = "p" }',
        "p_log = { regex = 'of p = (\\S+)' }",
        'p_series = { function = "mean", column = 2, time = "Time" }',
        'p_late = { function = "mean", column = 2, reduce = "mean", tail = 3 }',
        'v_table = { function = "mean", component = "y" }',
        'v_field = { field = "U", component = 2 }',
        'lid = { field = "U", patch = "movingWall", component = "magnitude" }',
        'probe = { function = "probe", column = "1" }',
        'p_max = { function = "ends", column = "max", rows = "p" }',
        'p_top = { field = "p", reduce = "max" }',
        'drag = { function = "drag", file = "force.dat", column = "total_x" }',
        '[objectives]\ndrag = "minimize"',
    )
    trial = cavity.run(evaluations=1).trials[0]
    found, series = trial.outputs, trial.series["p_series"]
    assert found["p_table"] == pytest.approx(found["p_field"], rel=1e-4)
    assert found["p_table"] == pytest.approx(found["p_log"], rel=1e-5)
    assert found["v_table"] == pytest.approx(found["v_field"], rel=1e-2)
    assert series.times[:2] == (0.005, 0.01)
    assert found["p_late"] == pytest.approx(sum(series.values[-3:]) / 3)
    assert found["lid"] == pytest.approx(trial.params["lid"], rel=1e-5)
    assert found["drag"] < 0
    assert found["probe"] == pytest.approx(found["p_max"]) == pytest.approx(found["p_top"], 1e-5)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ('{ field = "u" }', "no such field. Did you mean 'U'"),
        ('{ field = "U" }', "it is a vector"),
        ('{ field = "p", patch = "movingwall" }', "Did you mean 'movingWall'"),
        ('{ field = "p", patch = "movingWall" }', "zeroGradient"),
        ('{ function = "forces" }', "no such function object"),
        ("{ regex = 'lift (\\S+)' }", "in log.icoFoam: nothing matches"),
    ],
)
def test_a_missing_output_is_explained(cavity, output, message):
    write_study(cavity, LID, f"outputs.u = {output}")
    assert message in failure(cavity)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('steps = ["blockMesh", "icoFoom"]', "steps: this OpenFOAM has no application 'icoFoom'"),
        ('entries.a = { file = "0/u", key = "a" }', "entries.a.file: .*Did you mean '0/U'"),
        ('entries.a = { file = "../study.toml", key = "a" }', "inside the case"),
        ('entries.mu = { file = "constant/transportProperties", key = "nu" }', "not a parameter"),
        ('steps = ["./Allrun"]', "the case has no script"),
        (
            'setup = "blockMesh"\nentries.s = { file = "system/blockMeshDict", key = "scale" }',
            "setup: blockMesh reads a parameter",
        ),
        (
            'entries.a = { file = "system/controlDict", key = "application", value = "pisoFoam" }',
            "entries.a: would have no effect, since icoFoam runs",
        ),
        ('templates = ["0/U"]', "is a template too"),
        ('bashrc = "nowhere/bashrc"', "bashrc: .*does not exist"),
        ('launcher = "no-such-container run"', "no-such-container cannot be started"),
    ],
)
def test_a_mistake_is_refused_before_any_run(cavity, line, message):
    write_study(cavity, LID, FASTEST, line)
    with pytest.raises(sc.InputError, match=message):
        cavity.run()


@pytest.mark.parametrize(
    ("include", "message"),
    [
        ("over", "nu: is overridden by constant/over"),
        ("../../outside", "which a copy of the case would not find"),
        ("CASE/0/U", "by its absolute path"),
    ],
)
def test_an_include_that_would_defeat_a_parameter_is_refused(cavity, include, message):
    cavity.write("case/constant/over", "nu 0.03;")
    cavity.write("outside", "")
    target = include.replace("CASE", str(cavity.folder / "case"))
    cavity.edit("case/constant/transportProperties", "0.01;", f'0.01;\n#include "{target}"')
    nu = 'entries.nu = { file = "constant/transportProperties", key = "nu", value = 1 }'
    write_study(cavity, LID, FASTEST, nu)
    with pytest.raises(sc.InputError, match=message):
        cavity.run()


def test_a_file_included_by_its_absolute_path_is_part_of_the_model(cavity):
    common = cavity.write("../common", "nu 0.01;")
    cavity.edit("case/constant/transportProperties", "0.01;", f'1;\n#include "{common.resolve()}"')
    before = cavity.run().best.outputs
    common.write_text("nu 0.002;")
    assert cavity.run(warm_start=False).best.outputs != before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_dictionaries_that_windows_saved_read_like_clean_ones(cavity, encoding):
    clean = outputs(cavity)
    for path in (cavity.folder / "case" / name for name in ("0/U", "0/p", "system/controlDict")):
        path.write_text(path.read_text(), encoding, newline="\r\n")
    assert outputs(cavity) == clean


def test_a_field_from_before_the_end_is_not_taken_for_the_last(cavity):
    cavity.edit("case/system/controlDict", "0.1;", "0.12;")
    assert "ended at 0.12, but its last time folder is 0.1" in failure(cavity)


def test_a_choice_cannot_smuggle_in_another_entry(cavity):
    entry = 'entries.nu = { file = "constant/transportProperties", key = "nu" }'
    write_study(cavity, entry, FASTEST, parameters='nu = { choices = ["0.1", "0.1; rho 2"] }')
    with pytest.raises(sc.InputError, match="would change other entries"):
        cavity.run()


def test_openfoams_own_error_reaches_the_user(cavity):
    cavity.edit("case/0/p", "zeroGradient", "zeroGradent")
    assert "icoFoam: Unknown patchField type zeroGradent" in failure(cavity)


def test_a_diverging_run_is_stopped_early(cavity):
    # Without the trap, the solver would compute NaNs until the end time.
    cavity.edit("case/system/controlDict", "0.1;", "1e6;")
    write_study(cavity, LID, FASTEST, 'env.FOAM_SIGFPE = "false"', parameters="lid = 3000.0")
    assert "icoFoam diverged: " in failure(cavity)


def test_a_steady_run_that_has_not_converged_is_marked_or_fails(project):
    need_openfoam()
    end = 'entries.end = { file = "system/controlDict", key = "endTime" }'
    lines = [end, "outputs.last = { regex = '^Time = (\\d+)' }"]
    study = {"parameters": "end = 3", "case": f"$FOAM_TUTORIALS/{PITZ_DAILY}"}
    write_study(project, *lines, **study)
    assert outputs(project) == {"last": 3, "converged": 0}
    write_study(project, *lines, 'unconverged = "fail"', **study)
    assert "simpleFoam did not converge" in failure(project)
    none = 'entries.c = { file = "system/fvSolution", key = "SIMPLE/residualControl", value = {} }'
    for tolerance, converged in ((1e-3, 0), (1, 1)):
        write_study(project, *lines, none, f"tolerance = {tolerance}", **study)
        assert outputs(project)["converged"] == converged


def test_a_bashrc_and_a_launcher_lead_to_the_same_results(cavity):
    home = need_openfoam()[0].env.get("WM_PROJECT_DIR") or os.environ["WM_PROJECT_DIR"]
    bashrc = cavity.write("my foam/bashrc", f'export WM_PROJECT_DIR={home}\necho "noise"\n')
    first = cavity.run()
    wrong = {"WM_PROJECT_DIR": "/nowhere"}
    for lines in (['bashrc = "my foam/bashrc"'], [f'bashrc = "{bashrc}"', 'launcher = "nice"']):
        write_study(cavity, LID, FASTEST, *lines)
        assert cavity.json("run", env=wrong)["simulated"] == 0
        lid = f"lid={first.best.params['lid']}"
        assert outputs(cavity, "--set", lid, env=wrong) == first.best.outputs


def test_a_regex_reads_all_of_a_long_log(cavity):
    cavity.write("case/talk", "#!/bin/sh\necho r = 1; yes chatter | head -c 20000000; echo r = 2")
    steps = 'steps = ["blockMesh", "icoFoam", "./talk"]'
    output = 'outputs.r = { log = "talk", regex = "r = (.)", reduce = "sum" }'
    write_study(cavity, LID, steps, output)
    assert outputs(cavity)["r"] == 3


def test_mpi_stays_unbound_behind_a_launcher_that_drops_the_environment(cavity):
    variable = "OMPI_MCA_hwloc_base_binding_policy"
    launcher = cavity.write("container", f'#!/bin/sh\nunset {variable}\nexec "$@"')
    steps = f'steps = ["blockMesh", "icoFoam", "printenv {variable}"]'
    write_study(cavity, LID, FASTEST, steps, f"launcher = \"'{launcher}'\"")
    outputs(cavity)
    assert cavity.lines("study.runs/eval/log.printenv") == ["none"]


def test_without_openfoam_the_message_says_how_to_install_it(cavity):
    hiding = "from simcouple_adapters.openfoam.applications import installation as i"
    hiding += "\ni._USUAL_BASHRCS = ()"
    bare = cavity.write("bare/sitecustomize.py", hiding).parent
    env = {"PATH": str(Path(SIMCOUPLE).parent), "PYTHONPATH": str(bare)}
    done = cavity.cli("run", "study.toml", status=2, env=env)
    assert "apt-get install openfoam" in done.stderr


def test_the_default_workers_allow_for_the_cores_of_a_run(cavity):
    write_study(cavity, LID, FASTEST, f"cores = {usable_cores() + 1}")
    assert load_study(cavity.folder / "study.toml", {}).plan.workers == 1


def test_a_run_under_mpi_agrees_with_a_serial_one(cavity):
    serial = outputs(cavity)
    # mpirun refuses root, so root hands the applications to another user.
    launcher = "setpriv --reuid=65534 --regid=65534 --clear-groups env HOME=/tmp"
    mpi = 'mpi = "mpirun --oversubscribe -np {{ cores }}"'
    write_study(
        cavity, LID, FASTEST, "cores = 2", mpi, f'launcher = "{launcher}"' * (not os.geteuid())
    )
    umask = os.umask(0)
    try:
        with tempfile.TemporaryDirectory(suffix=" with spaces") as folder:
            for path in (Path(folder), *(cavity.folder / "case").rglob("*")):
                path.chmod(0o777)
            parallel = outputs(cavity, "--store", f"{folder}/a.db", env={})  # With this umask.
            assert parallel == pytest.approx(serial, rel=1e-4)
            assert "nProcs : 2" in Path(folder, "a.runs/eval/log.icoFoam").read_text()
    finally:
        os.umask(umask)
