import math
from pathlib import Path

import numpy as np
import pytest

import simcouple as sc
from foam import by_hand, need_openfoam
from simcouple_adapters.esp.geometry import HOOD, PLATES, SLOTS, cells
from simcouple_adapters.esp.simulator import Esp
from simcouple_adapters.openfoam.postprocessing.fields import read_field
from support import SIMCOUPLE

INFLOW = 15 * 4 * 4
WIDE = [name for name in SLOTS if not name.startswith("gate")]


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    need_openfoam()
    folder = tmp_path_factory.mktemp("esp")
    Esp().prepare(folder)

    def solved(layout, **options):
        case = tmp_path_factory.mktemp("run")
        run = sc.Run(dict.fromkeys(SLOTS, "empty") | layout, None, str(case), str(folder), "", "")
        return Esp(**options).simulate(run), case

    return solved


def uniform(kind):
    return dict.fromkeys(WIDE, kind)


def test_it_has_the_papers_slots():
    counts = sorted(parameter.count for parameter in Esp().parameters().values())
    assert counts == [2] * 9 + [8] * 40


def test_mass_is_conserved_and_a_blocking_plate_passes_nothing(solve):
    kinds = [*PLATES, "blocked", "baffle", "empty"]
    _, case = solve({name: kinds[n % 8] for n, name in enumerate(WIDE)} | {"gate5": "blocked"})
    assert read_field(case, "phi", "inlet").sum() == pytest.approx(-INFLOW)
    assert read_field(case, "phi", "outlet").sum() == pytest.approx(INFLOW, rel=1e-3)
    assert Esp().cross_section(case).mean() * 12 * 12 == pytest.approx(INFLOW, rel=0.02)
    assert not read_field(case, "phi", "blocked").any()
    assert read_field(case, "phi", "plate66Up").sum() > 5
    faces = by_hand(case, "checkMesh", "-constant").partition("    blocked")[2].split()[0]
    assert int(faces) == 2 * (5 * 6 + 4)


def test_denser_plates_cost_more_pressure(solve):
    kinds = ["empty", "plate28", "plate66", "plate146", "blocked"]
    drops = [solve(uniform(kind))[0]["pressure_drop"] for kind in kinds]
    assert all(np.diff(drops) > 1)


def test_a_baffle_turns_the_flow_downwards(solve):
    slot = SLOTS["front8"]
    behind = cells(HOOD, range(2 * slot.x, 2 * slot.x + 1), slot.columns, slot.rows, 1)

    def angle(layout):
        along, _, up = read_field(solve(layout)[1], "U")[behind].mean(axis=0)
        return math.degrees(math.atan2(up, along))

    assert angle({}) > 0
    assert -30 < angle({"front8": "baffle"}) < -22


def test_the_outputs_are_those_of_openfoams_own_post_processing(solve):
    outputs, case = solve(uniform("plate66"))
    function = "patchAverage(name=inlet,p)"
    printed = by_hand(case, "postProcess", "-latestTime", "-func", function)
    assert outputs["pressure_drop"] == pytest.approx(
        float(printed.split("of p = ")[1].split()[0]), 1e-5
    )
    by_hand(case, "postProcess", "-latestTime", "-func", "writeCellCentres")
    at_nine = np.isclose(read_field(case, "C")[:, 0], 9)
    axial = read_field(case, "U")[at_nine, 0]
    assert outputs["nonuniformity"] == pytest.approx(axial.std() / axial.mean())
    assert outputs["converged"]


def test_a_desired_profile_is_what_the_flow_is_held_against(solve):
    even, _ = solve({})
    assert solve({}, profile=[3, 0])[0]["nonuniformity"] < even["nonuniformity"]  # The jet is high.
    flow = Esp().cross_section(solve(uniform("plate66"))[1])
    rows = (flow - min(flow.min(), 0)).tolist()
    assert Esp(profile=rows)._nonuniformity(np.array(rows)) < 0.1
    assert not even["converged"]


@pytest.mark.parametrize(
    ("space", "message"),
    [({"gate10": "empty"}, "is no slot"), ({"gate1": "baffle"}, "does not fit here")],
)
def test_a_plate_that_cannot_be_mounted_is_refused(space, message):
    with pytest.raises(sc.InputError, match=message):
        sc.optimize("esp", space)


def test_the_template_runs_and_draws(project):
    need_openfoam()
    project.cli("init", "esp")
    assert project.json("run", "--evaluations", 2)["failed"] == 0
    project.cli("draw", "study.toml", "-o", "pictures")
    assert (project.folder / "pictures/layout.png").read_bytes().startswith(b"\x89PNG")


def test_the_shipped_results_replay_without_openfoam(project):
    bare = {"env": {"PATH": str(Path(SIMCOUPLE).parent)}}
    project.cli("init", "esp")
    project.cli("cache", "import", "study.toml", "results.csv", **bare)
    result = project.json("run", "--offline", "--evaluations", 30, **bare)
    assert 0.15 < result["best"]["outputs"]["nonuniformity"] < 0.8
    project.cli("draw", "study.toml", **bare)
    assert (project.folder / "layout.png").exists()


def test_the_shipped_results_are_what_the_simulator_gives(solve, project):
    project.cli("init", "esp")
    header, row = (line.split(",") for line in project.lines("results.csv")[:2])
    stored = dict(zip(header, row, strict=True))
    outputs, _ = solve({name: stored[name] for name in SLOTS})
    assert outputs["nonuniformity"] == pytest.approx(float(stored["nonuniformity"]), rel=0.01)
