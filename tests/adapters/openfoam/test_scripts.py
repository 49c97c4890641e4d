"""Cases that bring their own scripts run as those scripts run them."""

import shutil

import pytest

import simcouple as sc
from foam import by_hand, need_openfoam, rod, simulate, write_dictionaries, write_script
from simcouple.execution.model.model import Model
from simcouple_adapters.openfoam.simulator import OpenFoam
from support import need_open_mpi

ALLRUN = 'cd "${0%/*}" || exit\n. ${WM_PROJECT_DIR:?}/bin/tools/RunFunctions\n'
SOLVE = "runApplication blockMesh\nrunApplication $(getApplication)\n"
HOT = {"file": "0/T", "key": "boundaryField/hot/value"}
STUDY = {"entries": {"hot": HOT}, "outputs": {"T": {"field": "T"}}}
SCRIPTED = STUDY | {"steps": ["./Allrun"]}


@pytest.fixture
def case(tmp_path):
    write_dictionaries(tmp_path / "my cases/rod", rod())
    return tmp_path / "my cases/rod"


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The rod's mean temperature with its end at 500, by hand."""
    case = tmp_path_factory.mktemp("hand")
    write_dictionaries(case, {place: text.replace("400", "500") for place, text in rod().items()})
    by_hand(case, "blockMesh")
    by_hand(case, "laplacianFoam")
    cells = by_hand(case, "foamDictionary", "2/T", "-entry", "internalField", "-value")
    values = cells[cells.index("(") + 1 : cells.index(")")].split()
    return pytest.approx(sum(map(float, values)) / 5, rel=1e-6)


def fingerprint(case, **options):
    return Model(OpenFoam(case=str(case), **SCRIPTED | options)).fingerprint


@pytest.mark.parametrize("restore", ["restore0Dir", "rm -rf 0; cp -r 0.orig 0"])
@pytest.mark.parametrize("has_run", [False, True])
def test_a_script_restores_the_edited_original(case, expected, restore, has_run):
    shutil.copytree(case / "0", case / "0.orig")
    write_script(case / "Allrun", f"{ALLRUN}{restore}\n{SOLVE}")
    if has_run:  # These would make runApplication skip the solver, and pass for its results.
        (case / "log.laplacianFoam").write_text("End")
        shutil.copytree(case / "0", case / "9")
    else:
        shutil.rmtree(case / "0")
    assert simulate(case, {"hot": 500}, **SCRIPTED) == {"T": expected, "converged": True}


def test_a_script_restores_the_edited_original_of_one_field(case, expected):
    shutil.copy(case / "0/T", case / "0/T.orig")
    write_script(case / "Allrun", f"{ALLRUN}cp 0/T.orig 0/T\n{SOLVE}")
    assert simulate(case, {"hot": 500}, **SCRIPTED)["T"] == expected


def test_a_script_that_replaces_a_varied_file_is_pointed_out(case, caplog):
    shutil.copytree(case / "0", case / "start")
    write_script(case / "Allrun", f"{ALLRUN}rm -r 0; cp -r start 0\n{SOLVE}")
    OpenFoam(case=str(case), **SCRIPTED).check(sc.Space({"hot": 500}))
    assert "replaces 0/T by start/T" in caplog.text


def test_a_template_is_filled_into_the_original(case, expected):
    write_dictionaries(case, {"0.orig/T": rod()["0//T"].replace("400", "{{ hot }}")})
    write_script(case / "Allrun", f"{ALLRUN}restore0Dir\n{SOLVE}")
    options = SCRIPTED | {"entries": {}, "templates": ["0/T"]}
    assert simulate(case, {"hot": 500}, **options)["T"] == expected


def test_what_scripts_name_is_part_of_the_model_and_the_rest_is_only_copied(case, expected):
    write_script(case / "Allrun", f"{ALLRUN}./Allrun.pre # See the README.\n{SOLVE}")
    write_script(case / "Allrun.pre", "cp inputs/* constant; cp mesh_$((1 + 0)).txt system/x")
    (case / "inputs").mkdir()
    (case / "constant/transportProperties").rename(case / "inputs/transportProperties")
    for name in ("README", "mesh_1.txt"):
        (case / name).write_text("one")
    assert simulate(case, {"hot": 500}, **SCRIPTED)["T"] == expected
    assert (case.parent / "run/README").read_text() == "one"
    keys = [fingerprint(case)]
    for name in ("README", "Allrun.pre", "inputs/transportProperties", "mesh_1.txt"):
        (case / name).write_text((case / name).read_text() + "\n")
        keys.append(fingerprint(case))
    assert keys[0] == keys[1]
    assert len(set(keys)) == 4


def test_a_file_that_a_dictionary_names_from_the_case_is_part_of_the_model(case):
    write_dictionaries(case, {"constant/source": 'file "data/heat.csv";', "data/heat.csv": "1"})
    before = fingerprint(case, steps=[])
    (case / "data/heat.csv").write_text("2")
    assert fingerprint(case, steps=[]) != before


def test_a_link_follows_the_file_that_is_set(case, expected):
    (case / "0/T").rename(case / "constant/start")
    (case / "0/T").symlink_to("../constant/start")
    for file in ("constant/start", "0/T"):
        found = simulate(case, {"hot": 500}, **STUDY | {"entries": {"hot": HOT | {"file": file}}})
        assert found["T"] == expected
    assert "uniform 400" in (case.parent / "run/constant/start").read_text()


def test_a_folder_of_cases_runs_by_its_script(case, expected):
    shutil.copytree(case, cases := case.parent / "cases/first")
    (cases / "log.laplacianFoam").write_text("End")
    write_script(cases.parent / "Allrun", f"{ALLRUN}cloneCase first second\ncd second\n{SOLVE}")
    options = SCRIPTED | {"entries": {"hot": HOT | {"file": "first/0/T"}}}
    assert simulate(cases.parent, {"hot": 500}, **options) == {"T": expected, "converged": True}
    with pytest.raises(sc.InputError, match="Name one of first"):
        OpenFoam(case=str(cases.parent), **STUDY)


def test_a_script_that_reads_beside_its_case_is_refused_with_a_fix_that_works(tmp_path, expected):
    case = tmp_path / "cases/rod"
    write_dictionaries(case, rod())
    (case / "constant").rename(case.parent / "common")
    write_script(case / "Allrun", f"{ALLRUN}cp -r ../common constant\n{SOLVE}")
    with pytest.raises(sc.InputError, match=r'reads ../common.*steps = \["rod/Allrun"\]'):
        OpenFoam(case=str(case), **SCRIPTED)
    options = STUDY | {"steps": ["rod/Allrun"], "entries": {"hot": HOT | {"file": "rod/0/T"}}}
    assert simulate(case.parent, {"hot": 500}, **options)["T"] == expected


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("runApplication setFields\n" + SOLVE, "log.setFields: .*(cannot|Cannot) find file"),
        ("runApplication setFeilds\n" + SOLVE, "no application 'setFeilds'"),
        ("blockMesh; setFields; laplacianFoam", "setFieldsDict"),
        ("blockMesh; laplacianFoam | sed '/^Time = 2/,$d' > log.cut", "stopped at 1, before"),
        ("echo 'Courant Number mean: 1 max: 1e+20' > log.a; sleep 100", "diverged: the Courant"),
    ],
)
def test_a_failure_that_the_script_passes_over_fails_the_run(case, script, message):
    write_script(case / "Allrun", ALLRUN + script)
    with pytest.raises(sc.SimulationError, match=message):
        simulate(case, {"hot": 500}, **SCRIPTED)


def test_a_pattern_is_found_in_the_log_that_the_script_gave_its_solver(case):
    write_script(case / "Allrun", "blockMesh > /dev/null\nlaplacianFoam > solver.out")
    options = SCRIPTED | {"outputs": {"end": {"regex": r"^Time = (\d+)"}}}
    assert simulate(case, {"hot": 500}, **options) == {"end": 2, "converged": True}


def test_a_field_that_a_parallel_script_leaves_decomposed_is_read(case, expected, monkeypatch):
    need_open_mpi(monkeypatch)
    monkeypatch.setenv("OMPI_MCA_rmaps_base_oversubscribe", "1")
    write_dictionaries(case, {"system/decomposeParDict": "numberOfSubdomains 8; method scotch;"})
    steps = "runApplication blockMesh\nrunApplication decomposePar\nrunParallel laplacianFoam"
    write_script(case / "Allrun", ALLRUN + steps)
    assert simulate(case, {"hot": 500}, **SCRIPTED, cores=2)["T"] == expected
    dictionary = (case.parent / "run/system/decomposeParDict").read_text()
    assert "decomposer simple;" in dictionary  # OpenFOAM.org's key


@pytest.mark.parametrize("name", ["setExprFields", "setWaves", "createZones", "changeDictionary"])
def test_an_initializer_that_the_default_steps_skip_is_pointed_out(case, caplog, name):
    write_dictionaries(case, {f"system/{name}Dict": "start 1;"})
    OpenFoam(case=str(case), **STUDY).check(sc.Space({"hot": 500}))
    assert f"{name} is not run" in caplog.text
    varied = STUDY | {"entries": {"start": {"file": f"system/{name}Dict", "key": "start"}}}
    with pytest.raises(sc.InputError, match=f'"blockMesh", "{name}", "laplacianFoam"'):
        OpenFoam(case=str(case), **varied)
    write_script(case / "Allrun", ALLRUN + SOLVE)
    OpenFoam(case=str(case), steps=["./Allrun"], **varied).check(sc.Space({"start": 2}))
    assert f"system/{name}Dict has no effect" in caplog.text


@pytest.mark.parametrize(
    "command", ["runApplication applyBoundaryLayer -ybl 1", "./Allrun.pre", "sed -i s/1/2/ 0/T"]
)
def test_a_case_whose_allrun_does_more_is_asked_for_its_steps(case, command):
    write_script(case / "Allrun", f"{ALLRUN}restore0Dir\n{SOLVE}{command}")
    OpenFoam(case=str(case), **STUDY)
    write_script(case / "Allrun", f"{ALLRUN}{command}\n{SOLVE}")
    with pytest.raises(sc.InputError, match=r'steps = \["./Allrun"\]'):
        OpenFoam(case=str(case), **STUDY)


def test_a_tutorial_that_lies_elsewhere_in_this_version_is_suggested():
    need_openfoam()
    with pytest.raises(sc.InputError, match=r"but it has .*incompressible/simpleFoam/pitzDaily"):
        OpenFoam(case="$FOAM_TUTORIALS/incompressibleFluid/pitzDaily", **STUDY)


def test_a_field_that_a_script_spreads_over_several_roots_is_refused(case):
    write_script(case / "Allrun", f"{ALLRUN}runParallel laplacianFoam -roots '(\"/a\")'\n")
    with pytest.raises(sc.InputError, match=r"outputs.T: reads a field, but .* -roots"):
        simulate(case, {"hot": 500}, **SCRIPTED)


def test_outputs_and_post_are_read_from_the_archive(case, tmp_path):
    need_openfoam()
    write_script(case / "Allrun", f"{ALLRUN}{SOLVE}echo >> '{tmp_path}/calls'")
    write_script(case / "Allpost", ". ./scale.sh; echo $scale > scale.txt")
    (case / "scale.sh").write_text("scale=1\n")
    write_dictionaries(case, {"constant/g": "value (0 0 0);"})
    entries = {"hot": HOT, "g": {"file": "constant/g", "key": "value"}}

    def study(store="study.db", **options):
        simulator = {"name": "openfoam", "case": case, **SCRIPTED, "entries": entries, **options}
        how = {"objectives": {"T": "minimize"}, "workers": 1, "evaluations": 1}
        space = {"hot": 500, "g": {"value": [1, 2, 3]}}
        result = sc.optimize(simulator, space, store=tmp_path / store, **how)
        return result.trials[0].outputs, len((tmp_path / "calls").read_text())

    first, _ = study()
    assert "(1 2 3);" in next(tmp_path.glob("study.runs/1/*/constant/g")).read_text()
    post = ["postProcess -func 'mag(T)' -latestTime", "./Allpost"]
    outputs = {"top": {"field": "mag(T)", "reduce": "max"}, "scale": {"file": "scale.txt"}}
    outputs |= STUDY["outputs"] | {"end": {"regex": r"^Time = (\d+)"}}
    edited = {"post": post, "outputs": outputs, "tolerance": 0.1, "unconverged": "fail"}
    assert study(**edited)[0].items() >= (first | {"scale": 1, "end": 2}).items()
    (case / "scale.sh").write_text("scale=2\n")
    again, calls = study(**edited)
    assert (again["scale"], calls) == (2, 1)
    assert study("fresh.db", **edited) == (again, 2)
