"""Convergence is judged for the solver that really ran, and is absent where nothing tells."""

import pytest

import simcouple as sc
from foam import rod, simulate, write_dictionaries, write_script
from support import need_open_mpi

OUTPUTS = {"outputs": {"T": {"field": "T"}}}
SOLID = {
    "0/solid/p": """dimensions [1 -1 -2 0 0 0 0]; internalField uniform 1e5;
        boundaryField { "hot|cold" { type calculated; value uniform 1e5; }
                        defaultFaces { type empty; } }""",
    "constant/g": "dimensions [0 1 -2 0 0 0 0]; value (0 0 0);",
    "constant/regionProperties": "regions (fluid () solid (solid));",
    "constant/solid/thermophysicalProperties": """
        thermoType { type heSolidThermo; mixture pureMixture; transport constIso; thermo hConst;
                     equationOfState rhoConst; specie specie; energy sensibleEnthalpy; }
        mixture { specie { molWeight 50; } transport { kappa 80; }
                  thermodynamics { Hf 0; Cp 450; } equationOfState { rho 8000; } }""",
    "system/fvSchemes": rod()["system//fvSchemes"],
    "system/fvSolution": "",
}


@pytest.fixture
def case(tmp_path):
    return tmp_path / "case"


def ending_at(time):
    return {"end": {"file": "system/controlDict", "key": "endTime", "value": time}}


@pytest.mark.parametrize(
    ("scheme", "end", "converged"), [("Euler", 1, 1), ("steadyState", 1, 0), ("steadyState", 2, 1)]
)
@pytest.mark.parametrize("after", ["", "postProcess -func 'mag(T)' > log.postProcess"])
def test_the_time_scheme_says_whether_residuals_count(case, scheme, end, converged, after):
    write_dictionaries(case, rod(scheme))
    write_script(case / "solve", f"blockMesh\nlaplacianFoam > log\n{after}")
    found = simulate(case, {}, steps=["./solve"], entries=ending_at(end), **OUTPUTS)
    assert found["converged"] == converged


@pytest.mark.parametrize("cores", [1, 2])
def test_a_region_is_held_to_its_own_residual_control(case, monkeypatch, cores):
    need_open_mpi(monkeypatch)
    monkeypatch.setenv("OMPI_MCA_rmaps_base_oversubscribe", "1")
    files = rod("steadyState", "solid") | SOLID
    files["system/solid/fvSolution"] += """SIMPLE { residualControl { "(h|U)" 1e-6; } }
        relaxationFactors { equations { h 0.9; } }"""
    write_dictionaries(case, files)
    (case / "constant/g").write_text(
        (case / "constant/g").read_text().replace("dictionary", "uniformDimensionedVectorField")
    )
    options = {
        "steps": ["blockMesh -region solid", "chtMultiRegionSimpleFoam"],
        "outputs": {"T": {"field": "solid/T"}},
        "unconverged": "fail",
        "tolerance": 1,
        "cores": cores,
    }
    if cores == 1:
        with pytest.raises(sc.SimulationError, match=r"h in solid is 0\.\d+, against 1e-06"):
            simulate(case, {}, **options)
    found = simulate(case, {}, entries=ending_at(60), **options)
    assert found == {"T": pytest.approx(350), "converged": True}


def test_a_solver_whose_log_is_thrown_away_is_not_called_converged(case):
    write_dictionaries(case, rod("steadyState"))
    write_script(case / "solve", "blockMesh\nlaplacianFoam > /dev/null")
    assert list(simulate(case, {}, steps=["./solve"], **OUTPUTS)) == ["T"]
    with pytest.raises(sc.SimulationError, match="not known to have converged"):
        simulate(case, {}, steps=["./solve"], unconverged="fail", **OUTPUTS)


MODE = "PIMPLE: Operating solver in {} mode with 1 outer corrector\n"
STEADY, CRITERIA = MODE.format("steady-state"), "PIMPLE: Convergence criteria found\n"
STEP = "Time = 2s\n{}GAMG:  Solving for p, Initial residual = {}, Final residual = 1e-9\n"


@pytest.mark.parametrize(
    ("log", "converged"),
    [
        (STEADY + STEP.format("", 0.1), False),
        (STEADY + "PIMPLE: No convergence criteria found\n" + STEP.format("", 1e-5), True),
        (CRITERIA + STEADY + STEP.format("", 1e-5), False),
        (CRITERIA + STEADY + STEP.format("", 0.1) + "PIMPLE solution converged in 2s", True),
        (MODE.format("transient") + STEP.format("", 0.1), True),
        (STEADY + "      " + STEP.format("air   ", 1e-5), False),
        (STEP.format("", 1e-5), None),
    ],
)
def test_the_logs_of_openfoam_org_are_understood(case, log, converged):
    """OpenFOAM.org cannot be installed here, so these lines follow its source."""
    air = "PIMPLE { residualControl { p 1e-6; } }"
    write_dictionaries(case, {"system/controlDict": "solver fluid;", "system/air/fvSolution": air})
    write_script(case / "solve", f"cat <<END\n{log}\nEND")
    found = simulate(case, {}, steps=["./solve"], outputs={"t": {"regex": r"Time = (\d)"}})
    assert found.get("converged") is converged


def test_a_steady_scheme_for_the_solved_field_outweighs_the_default(case):
    write_dictionaries(case, rod("Euler; ddt(T) steadyState"))
    assert simulate(case, {}, entries=ending_at(1), **OUTPUTS)["converged"] == 0
