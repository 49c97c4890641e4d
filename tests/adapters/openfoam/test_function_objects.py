"""Function objects' tables are read by their real shape."""

import math
from types import SimpleNamespace

import pytest

import simcouple as sc
from foam import rod, simulate, write_dictionaries
from simcouple_adapters.openfoam.postprocessing.foam_output import FoamOutput

PARTS = """# Forces
# Time \tforces(pressure viscous)\tmoments(pressure viscous)
1\t((9 1 0) (4 0.5 0))\t((0 0 2) (0 0 0.25))
2\t((10 1 0) (5 0.5 0))\t((0 0 2) (0 0 0.25))
"""
VECTORS = (
    "# Time\t(total_x total_y total_z)\t(pressure_x pressure_y pressure_z)\n1\t(3 4 0)\t(1 2 3)"
)
FLAT = "# Time\ttotal_x total_y total_z\tpressure_x pressure_y pressure_z\n1 3 4 0 1 2 3"
TENSORS = "# Time\tR\tgradU\n1\t(1 2 3 4 5 6)\t(1 2 3 4 5 6 7 8 9)"
GAPS = "# Time\tp\tk\n0\tN/A\tN/A\n1\t4\t1\n2\t\t7\n3\t2\tN/A\n"
UNSET = "# Probe 0 (0 0 0)\n# Probe 1 (9 0 0)\n# Probe 0 1\n# Time\n1 -1e+300 5\n2 3 -1.79769e+307"
LOST = "# Probe 0 (0 0 0)\n# Probe 1 (9 0 0)  # Not Found\n# Probe 0\n# Time\n1 3"
MIXED = "# Time\tfield\tmax\n1\tp\t5\n1\tU\t(1 2 3)"


@pytest.fixture
def read(tmp_path):
    def read(files, function="f", **output):
        for place, text in (files if isinstance(files, dict) else {"f/0/t.dat": files}).items():
            path = tmp_path / "postProcessing" / place
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        results = SimpleNamespace(case=tmp_path, ended=None)
        return FoamOutput(function=function, **output).read_case("it", None, results)

    return read


@pytest.mark.parametrize(
    ("table", "output", "value"),
    [
        (PARTS, {"column": 2, "component": "x"}, 15),
        (PARTS, {"column": "forces", "component": "x", "reduce": "mean"}, 14),
        (PARTS, {"column": "forces(viscous)", "component": "y"}, 0.5),
        (PARTS, {"column": "moments", "component": "magnitude"}, 2.25),
        (PARTS, {"column": 2, "component": 4}, 5),
        (VECTORS, {"column": "total", "component": "magnitude"}, 5),
        (VECTORS, {"column": "pressure_y"}, 2),
        (FLAT, {"column": "total", "component": "magnitude"}, 5),
        (FLAT, {"column": "pressure_y"}, 2),
        (TENSORS, {"column": "R", "component": "yy"}, 4),
        (TENSORS, {"column": "R", "component": "zy"}, 5),
        (TENSORS, {"column": "R", "component": "magnitude"}, math.sqrt(53 + 2 * 38)),
        (TENSORS, {"column": "gradU", "component": "yx"}, 4),
        (GAPS, {"column": "p"}, 2),
        (GAPS, {"column": "p", "reduce": "mean"}, 3),
        (GAPS, {"column": "p", "reduce": "first"}, 4),
        (GAPS, {"column": "k", "reduce": "max"}, 7),
        (GAPS, {"column": "p", "time": "Time"}, sc.Series([1, 3], [4, 2])),
        (UNSET, {"column": "0"}, 3),
        (LOST, {"column": "0"}, 3),
        (MIXED, {"rows": "p"}, 5),
        ("# Time\tmass flow\tp\n1\t2\t3", {"column": "mass flow"}, 2),
        ("# Time p\r\n1 2\r\n# Time k p\r\n2 9 4\r\n", {"column": "p", "reduce": "sum"}, 6),
        ({"f/1/line.csv": "x,p,T\n0,1,2\n1,3,4\n"}, {"column": "p", "reduce": "sum"}, 4),
    ],
)
def test_a_cell_is_read_by_its_shape(read, table, output, value):
    assert read(table, **output) == value


@pytest.mark.parametrize(
    ("table", "output", "message"),
    [
        (TENSORS, {"column": "R", "component": "y"}, "it is a tensor.*xx, xy"),
        ("# Time a\n1 ((1 2 3) (4 5 6))", {"component": "x"}, "several vectors"),
        (GAPS, {"column": "k"}, "no value in the row '3"),
        ("# Time a b\n1 2 3\n2 4", {}, "no value in the row '2 4"),
        ("# Time a\n1 (1 2 3)\n2 (4 5", {"component": "x"}, "no value in the row"),
        (UNSET, {"column": "1"}, "outside the mesh"),
        (UNSET, {"column": "0", "reduce": "max"}, "outside the mesh"),
        ("# Time 0\n1 (-1e+300 -1e+300 -1e+300)", {"component": "magnitude"}, "outside the mesh"),
        (LOST, {}, "its column is left out"),
        (MIXED, {"reduce": "max"}, "it has rows for p and U"),
        (MIXED.replace("1\tU", "2\tU"), {"reduce": "max"}, "both numbers and vectors"),
        ({"a/f/0/t": "1 2", "b/f/0/t": "1 3"}, {}, 'several regions. Write "a/f"'),
        ({"f/a/0/t": "1 2", "f/b/0/t": "1 3"}, {}, 'several regions. Write "f/a"'),
    ],
)
def test_what_is_no_value_is_never_taken_for_one(read, table, output, message):
    with pytest.raises(sc.SimulationError, match=message):
        read(table, **output)


def test_the_last_sample_is_found_among_times_in_exponent_form(read):
    times = ["-180", "5e-05", "0.0001", "2", "1e+06"]
    for count in range(1, len(times) + 1):
        assert read({f"f/{time}/line.xy": f"0 {time}" for time in times[:count]}) == float(
            times[count - 1]
        )


def test_a_restart_replaces_the_rows_after_its_start(read):
    files = {"f/0/t.dat": "# Time p\n1 1\n2 1\n3 1", "f/1/t.dat": "# Time p\n2 5\n3 6"}
    assert read(files, column="p", time=1) == sc.Series([1, 2, 3], [1, 5, 6])


def test_a_solver_that_starts_twice_gives_one_table(tmp_path):
    mean = "{ type volFieldValue; libs (fieldFunctionObjects); operation average; fields (T); "
    files = rod()
    files["system/controlDict"] += f"functions {{ mean {mean} writeFields no; }} }}"
    write_dictionaries(tmp_path / "case", files)
    change = "foamDictionary system/controlDict -entry {} -set {}".format
    outputs = {"T": {"function": "mean", "column": 2, "time": "Time"}}

    def series(*steps):
        return simulate(tmp_path / "case", {}, steps=["blockMesh", *steps], outputs=outputs)["T"]

    whole = series(change("endTime", 4), "laplacianFoam")
    again = series("laplacianFoam", change("endTime", 4), "laplacianFoam")
    restart = [change("endTime", 4), change("startFrom", "latestTime"), "laplacianFoam"]
    joined = series("laplacianFoam", *restart)
    assert whole.times == again.times == joined.times == (1, 2, 3, 4)
    assert joined.values == pytest.approx(whole.values, rel=1e-5)


def test_a_real_probe_outside_the_mesh_fails_however_it_is_read(tmp_path):
    probe = "type probes; libs (sampling); fields (T); probeLocations ((2 0.5 0.5));"
    files = rod()
    files["system/controlDict"] += f"functions {{ probe {{ {probe} }} }}"
    write_dictionaries(tmp_path / "case", files)
    table = {"file": "postProcessing/probe/*/T", "column": 2, "reduce": "mean"}
    for output in ({"function": "probe"}, table):
        with pytest.raises(sc.SimulationError, match="outside the mesh"):
            simulate(tmp_path / "case", {}, outputs={"T": output})
