"""A function object's table is refused where its number would be of another time or field."""

import pytest

import simcouple as sc
from foam import rod, simulate, write_dictionaries

LINE = """line { type sets; libs ("libsampling.so"); writeControl timeStep; writeInterval 2;
    interpolationScheme cell; setFormat raw; fields (T);
    sets (mid { type cloud; axis x; points ((0.5 0.5 0.5)); }); }"""
EXTREMES = """size { type mag; libs ("libfieldFunctionObjects.so"); field T; result S; }
    extremes { type fieldMinMax; libs ("libfieldFunctionObjects.so"); fields (T S); }"""


def read(tmp_path, functions, end, **output):
    files = rod()
    files["system/controlDict"] += f"endTime {end}; functions {{ {functions} }}"
    write_dictionaries(tmp_path / "case", files)
    return simulate(tmp_path / "case", {}, outputs={"y": output})["y"]


def test_a_sample_from_before_the_end_is_refused(tmp_path):
    assert 300 < read(tmp_path, LINE, 2, function="line") < 400
    with pytest.raises(sc.SimulationError, match="ended at 3, but the table was last written at 2"):
        read(tmp_path, LINE, 3, function="line")


def test_the_rows_of_two_fields_are_not_mixed(tmp_path):
    output = {"function": "extremes", "column": "max", "reduce": "mean"}
    assert read(tmp_path, EXTREMES, 2, rows="T", **output) == 400
    with pytest.raises(sc.SimulationError, match=r"it has rows for [ST] and [ST]"):
        read(tmp_path, EXTREMES, 2, **output)
