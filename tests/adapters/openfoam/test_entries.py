import gzip

import pytest

import simcouple as sc
from foam import by_hand, need_openfoam
from simcouple_adapters.openfoam.dictionaries.entry_edits import (
    Edit,
    Entry,
    apply_edits,
    check_shape,
    is_one_value,
    plan_edits,
    verify_edits,
)
from simcouple_adapters.openfoam.dictionaries.pyfoam_reader import read_dictionary
from simcouple_adapters.openfoam.dictionaries.syntax import outline
from simcouple_adapters.openfoam.foam_files import read_foam

TEXT = """FoamFile { version 2.0; format ascii; class dictionary; object d; }
// nu 7; in a comment, by M\xfcller
nu [0 2 -1 0 0 0 0] 1e-05; /* nu 8; { */
#include "other"
half #eval{ 1.0 / 2 };
code #{ if (a) { b; } #};
alpha.water { value uniform 0.25; note "a; b // c"; }
schemes { div(phi,U) Gauss upwind; "(k|epsilon)" { $half; relTol 0.1; } }
vertices ((0 0 0) (1 0 0) (1 1 0));
boundary (inlet { type patch; } outlet { type wall; });
regions (box { at 1; } box { at 2; });
"""


def edited(key, value=None, text=TEXT, **more):
    edits = plan_edits(text, outline(text), {"x": Entry(file="d", key=key, value=value, **more)})
    check_shape(edits[0], is_vector=False)
    verify_edits("d", text, edits)
    return apply_edits(text, edits, [edit.value.replace("{{ x }}", "42") for edit in edits])


@pytest.mark.parametrize(
    ("key", "value", "old", "new"),
    [
        ("nu", None, "1e-05;", "42;"),
        ("half", None, "#eval{ 1.0 / 2 }", "42"),
        ("alpha.water/value", None, "uniform 0.25", "uniform 42"),
        ("alpha.water.value", None, "uniform 0.25", "uniform 42"),
        ("schemes/div(phi,U)", "Gauss linear", "Gauss upwind", "Gauss linear"),
        ("schemes/(k|epsilon)/relTol", None, "relTol 0.1", "relTol 42"),
        ("vertices/1", [2, "{{ x }}", 0], "(1 0 0)", "(2 42 0)"),
        ("boundary/outlet/type", "patch", "type wall", "type patch"),
        ("regions/1/at", None, "at 2", "at 42"),
        ("boundary/inlet", {"type": "wall"}, "{ type patch; }", "{ type wall; }"),
    ],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_an_edit_changes_its_entry_and_no_other_byte(key, value, old, new, line_end):
    text = TEXT.replace("\n", line_end)
    assert text.count(old) == 1
    assert edited(key, value, text) == text.replace(old, new)


def test_of_two_equal_keys_the_one_that_counts_is_set():
    assert edited("a", text="a 1;\na 2;\n") == "a 1;\na 42;\n"


def test_an_added_entry_is_what_openfoam_reads(tmp_path):
    text = edited("functions/probe/fields", ["p"], "a { b 1; } // no line end", add=True)
    (tmp_path / "d").write_text(edited("a/c", text=text, add=True))
    read = ["foamDictionary", "d", "-value", "-entry"]
    assert by_hand(tmp_path, *read, "functions.probe.fields").split() == ["(", "p", ")"]
    assert [by_hand(tmp_path, *read, key).strip() for key in ("a.b", "a.c")] == ["1", "42"]


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("boundary/outlte/type", "no entry 'outlte'.*Did you mean 'outlet'"),
        ("regions/box/at", "no entry 'box'"),
        ("vertices/0", "not one number or word"),
        ("schemes", "not one number or word"),
    ],
)
def test_a_key_that_leads_to_no_single_value_is_explained(key, message):
    with pytest.raises(sc.InputError, match=message):
        edited(key)


def test_two_entries_may_not_set_the_same():
    entries = {
        "a": Entry(file="d", key="vertices", value=[]),
        "b": Entry(file="d", key="vertices/0", value=1),
    }
    with pytest.raises(sc.InputError, match="sets what a sets"):
        plan_edits(TEXT, outline(TEXT), entries)


@pytest.mark.parametrize(("start", "end"), [(7, 8), (2, 8)])
def test_the_second_reader_catches_an_edit_in_the_wrong_place(start, end):
    with pytest.raises(sc.InputError, match="cannot be set safely"):
        verify_edits("d", "a 1; b 2;", [Edit("x", ("a",), start, end, "3")])


@pytest.mark.parametrize("value", ["1; b 2", "(1 2", "1 }", "1 // c", "/* 1", ""])
def test_text_that_would_leave_its_entry_is_no_value(value):
    assert not is_one_value(value)


def test_the_mesh_that_pyfoam_would_corrupt_is_edited_exactly():
    text = read_foam(
        need_openfoam()[1] / "incompressible/simpleFoam/pitzDaily/system/blockMeshDict"
    )
    assert edited("scale", text=text) == text.replace("scale   0.001", "scale   42")


def test_a_large_field_is_edited_without_reading_its_values():
    text = f"internalField nonuniform List<scalar> 500000 ({'1.5 ' * 500_000});\nb {{ v 1; }}"
    assert len(read_dictionary(text)) == 2
    assert edited("b/v", text=text) == text.replace("v 1", "v 42")


@pytest.mark.parametrize(
    ("text", "message"),
    [("a 1;\nb (1 2;\n", "line 2"), ("a {\nb 1;\n", "line 1"), ("a {" * 5000, "nested")],
)
def test_a_broken_dictionary_is_refused(text, message):
    with pytest.raises(sc.InputError, match=message):
        outline(text)


def test_a_gzipped_file_reads_as_its_content(tmp_path):
    (tmp_path / "U.gz").write_bytes(gzip.compress(b"a 1;"))
    assert read_foam(tmp_path / "U") == "a 1;"
    (tmp_path / "U.gz").write_bytes(b"a 1;")
    with pytest.raises(sc.InputError, match="cannot be unpacked"):
        read_foam(tmp_path / "U")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("60 [rpm]", "42 [rpm]"),
        ("60[rpm]", "42[rpm]"),
        ("[rpm] 60", "[rpm] 42"),
        ("1e-05 [m^2/s]", "42 [m^2/s]"),
        ("constant 60 [rpm]", "constant 42 [rpm]"),
        ("uniform 20 [kg m^-3]", "uniform 42 [kg m^-3]"),
        ("$speed [rpm]", "42 [rpm]"),
        ("a [0 2 -1 0 0 0 0] 1e-05", "a [0 2 -1 0 0 0 0] 42"),
    ],
)
def test_a_number_keeps_its_unit(old, new):
    assert edited("a", text=f"a {old};") == f"a {new};"


def test_a_value_that_drops_a_unit_is_pointed_out(caplog):
    assert edited("a", "({{ x }} 0 0)", "a (1 0 0) [km/h];") == "a (42 0 0);"
    assert "drops the unit [km/h]" in caplog.text


@pytest.mark.parametrize(
    "directive",
    [
        "#includeFunc graphUniform\n(\n name=line, // 1)\n start=(0 0 0),\n fields=(p U)\n)\n",
        "#includeFunc patchAverage(patch=inlet,\n fields=(p U))\n",
        "#includeFunc mag(U)",
        "#includeFunc residuals",
        "${_plane}",
        '#include "other"',
        "#remove (b\n c)",
        "#includeModel phaseLimitStabilisation(field=sigma)\n",
    ],
)
def test_an_entry_after_a_directive_is_found(directive):
    text = f"functions {{ {directive} }}\n{directive} a 1;"
    assert edited("a", text=text) == text.replace("a 1;", "a 42;")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d {\n#ifeq $v 1\na 1;\n#else\na 2;\n#endif\n}", "several branches of an #if"),
        ("base { a 2; }\nd { a 1; $base; }", r"overridden by \$base"),
    ],
)
def test_an_entry_that_openfoam_would_not_use_is_refused(text, message):
    with pytest.raises(sc.InputError, match=message):
        edited("d/a", text=text)
