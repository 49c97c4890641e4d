import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import simcouple as sc
from simcouple.toolkit import parse_numbers
from simcouple_adapters.readers.output_spec import Output
from simcouple_adapters.readers.result_line import parse_result_line


@pytest.fixture
def read(tmp_path):
    def read(content, stderr="", **options):
        (tmp_path / "out").write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "err").write_text(stderr)
        run = sc.Run({}, None, *(str(tmp_path / name) for name in ("", "none", "out", "err")))
        return Output.parse(options).read("y", run)

    return read


@pytest.mark.parametrize(
    ("line", "outputs"),
    [
        ("-1.5e-3", {"value": -0.0015}),
        ("1.5D+02", {"value": 150}),
        ("0,25", {"value": 0.25}),
        ("1,234,567.5", {"value": 1234567.5}),
        (
            '{"a": 1, "note": "fine", "b": {"value": 2, "error": 0.1}}',
            {"a": 1, "note": "fine", "b": sc.Estimate(2, 0.1)},
        ),
        ("a=1 b=2.5", {"a": 1, "b": 2.5}),
        ("a=1,b=2", {"a": 1, "b": 2}),
        ("result: a = 1, b = 2 kg; state=done", {"a": 1, "b": 2}),
        ("a=0,5 b=1,250", {"a": 0.5, "b": 1.25}),
    ],
)
def test_the_last_line(line, outputs):
    assert parse_result_line(line) == outputs


@given(st.floats(allow_nan=False), st.sampled_from([repr, "{:.17e}".format, "{:+.17G}".format]))
def test_any_printed_float_reads_back_exactly(number, write):
    assert parse_numbers([write(number)]) == [number]
    assert parse_numbers([write(number).replace(".", ",")], ",") == [number]


@pytest.mark.parametrize(
    "table",
    [
        "t,Cd\n0,1.5\n1,2.25\n",
        "\ufefft,Cd\r\n0,1.5\r\n1,2.25\r\n\r\n",
        "t,Cd\n0,1.5\n1,2.25\n".encode("utf-16"),
        "Größe;Cd\n0;1,5\n1;2,25\n;\n".encode("cp1252"),
        "sep=;\nt;Cd;\n0;1,5;\n1;2,25;\n",
        '"t","Cd"\n"0","1,5"\n"1","2,25"\n',
        '"t;Cd"\n"0;1,5"\n"1;2,25"\n',
        "t\tCd\n0\t1,5\n1\t2,25",
        "Results for Cd, run 3\n\n t , cd \ns,-\n0, 1.5\n1, 2.25\nTotal,3.75\n",
        "# Force coefficients\n# liftDir : (0 1 0)\n# Time  \tCd  \n0  \t1.5e+00\n1  \t2.25\n",
        "# Time x Cd z\n0 (9 1.5 9)\n1 (9 2.25 9)\n",
        "  t   Cd\n ---  ---\n  0   1.5\n  t   Cd\n  1   .225D+01\nEnd of run after 2 steps\n",
        "t Cd\n0,0 1,5\n0,5 2,25\n",
        "| t | Cd |\n|---|---|\n| 0 | 1.5 |\n| 1 | 2.25 |\n",
        "case,Cd,note\nleft,1.5,\nright,2.25,fine\n",
        "t,Cd,note\n0,1.5,fine\n1,2.25,\n",
        "Cd\n1,5\n2,25\n",
        "t,Cd,note\n0,1.5,a;b\n1,2.25,c\n",
        't,note,Cd\r\n0,"first\r\n\r\n# ""step""\r\n7,8,9",1.5\r\n1,steady,2.25\r\n',
        '"time\n(s)";Cd\n0;1,5\n1;2,25\n\x1a',
        '"Run 3\nt,Cd,note\n0,1.5,5" pipe\n# a,"\n1,2.25,6"\n',
        "case,Cd\nbase,1.5\n#2,2.25\n",
        pytest.param(f't,Cd,note\n0,1.5,"{"x" * 200_000}"\n1,2.25,\n', id="a long cell"),
    ],
)
def test_a_table_as_programs_write_it(read, table):
    assert read(table, column="Cd", reduce="sum") == 3.75


@pytest.mark.parametrize("note", ['"1 2 3"', '"a;1;2"', "a;1;2", '"1,2\n3,4"', ""])
def test_a_column_by_position_beside_text(read, note):
    assert read(f"t,Cd,note\n0,1.5,{note}\n1,2.25,ok", column=2, reduce="sum") == 3.75


def test_json_null_is_nan_so_that_an_unneeded_output_costs_no_run(read):
    assert math.isnan(read('{"drag": null}', json="drag"))
    assert math.isnan(read('{"drag": [1, null, 3]}', json="drag", reduce="min"))


def test_a_first_row_that_is_mostly_text_is_data_too(read):
    assert read("t,note,Cd\nn/a,a,1.5\n1,b,2.25", column=3, reduce="sum") == 3.75


def test_a_bad_cell_is_named_by_its_line_in_the_file(read):
    with pytest.raises(sc.SimulationError, match="line 4: 'x'"):
        read('t,note,Cd\n0,"a\nb",1\n1,c,x', column="Cd")


@pytest.mark.parametrize(
    "table", ["0 1.5\n1 2.25", "Run 3\nt,Cd\n0,1.5\n1,2.25", "0,0 1,5\n1,0 2,25"]
)
@pytest.mark.parametrize("column", [2, -1])
def test_a_column_by_position(read, table, column):
    assert read(table, column=column, reduce="sum") == 3.75


@pytest.mark.parametrize(
    ("reduce", "expected"),
    {
        "last": 4,
        "first": 3,
        "mean": 2,
        "median": 3,
        "min": -1,
        "max": 4,
        "sum": 6,
        "rms": (26 / 3) ** 0.5,
        "std": (14 / 3) ** 0.5,
    }.items(),
)
def test_reductions_of_the_tail(read, reduce, expected):
    assert read("y\n99\n3\n-1\n4", column="y", reduce=reduce, tail=3) == pytest.approx(expected)


def test_a_nan_does_not_vanish_in_a_minimum(read):
    assert math.isnan(read("y\n1\nnan\n2", column="y", reduce="min"))


def test_a_time_column_makes_a_series(read):
    assert read("t y\n0 5\n2 7", column="y", time="t") == sc.Series([0, 2], [5, 7])


def test_a_regex_reads_stdout_and_else_stderr(read):
    assert read("r = 1\n\x1b[1mr = 2.5\x1b[0m.\n", "r = 9", regex=r"^r = (\S+)") == 2.5
    assert read("nothing", "r = 9, done", regex=r"r = (\S+)") == 9


def test_json_paths(read):
    document = '{"a": {"b.c": 1, "steps": [{"cd": 2}, {"cd": 4}]}, "x.y": "7"}'
    assert read(document, json="a.steps[0].cd") == 2
    assert read(document, json="a.steps.cd", reduce="mean") == 3
    assert read(f"starting\n{document}", json="x.y") == 7
    assert read('{"r": 1}\n{"r": 5}\n', json="r", reduce="max") == 5


def test_xml_paths(read):
    document = '<?xml version="1.0" encoding="UTF-16"?><r xmlns="u" n="9">'
    document += '<e id="a" v="1">5</e><e id="b" v="2"/></r>'
    assert read(document.encode("utf-16"), xml="e", attribute="v", reduce="sum") == 3
    assert read(document, xml="e[@id='a']") == 5
    assert read(document, xml="/r/@n") == 9


def test_a_pattern_takes_the_latest_time_folder(read, tmp_path):
    for time in ("9", "10", "9.5"):
        (tmp_path / "post" / time).mkdir(parents=True)
        (tmp_path / "post" / time / "y.dat").write_text(time)
    assert read("", file="post/*/y.dat") == 10


def test_an_ambiguous_comma_is_named_and_can_be_settled(read):
    with pytest.raises(sc.SimulationError, match="1,234 may mark decimals or thousands"):
        read("t;y\n0;1,234", column="y")
    assert [read("t;y\n0;1,234", column="y", decimal=mark) for mark in ",."] == [1.234, 1234]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,Cd\n0,1", {"column": "Cdd"}, "no column 'Cdd'. Did you mean 'Cd'?"),
        ("t,Cd\n", {"column": "Cd"}, "no table has numbers"),
        ("t Cd Cl\n0 1 2\n1 1.", {"column": "Cd"}, "line 3 has 2 cells"),
        ("t,Cd,Cl\n0,1,2\n1,,2", {"column": "Cd"}, "line 3: '' is not a number"),
        ("t,Cd,Cl\n0,,2\n1,1,2", {"column": "Cd"}, "line 2: '' is not a number"),
        ("t Cd\n0 1\n1 *****", {"column": "Cd"}, "'*****' is not a number"),
        ("t,Cd\n0,1,5\n1,2,25", {"column": "Cd"}, "line 2 has 3 cells"),
        ("Cd,t\n#N/A,0\n1,1", {"column": "Cd"}, "'#N/A' is not a number"),
        ("t Cd Cl\n0 1\n1 1 2", {"column": "Cd"}, "line 2 has 2 cells"),
        ("Cd,Cd\n0,1", {"column": "Cd"}, "2 columns are called 'Cd'"),
        ("r = high", {"regex": r"r = (\S+)"}, "'high' is not a number"),
        ("", {"regex": "r = (.)"}, "nothing matches"),
        ('{"drag": 1}', {"json": "darg"}, "Did you mean 'drag'?"),
        ('{"drag": {"a": 1}}', {"json": "drag"}, "is not a number"),
        ("[" * 100_000, {"json": "a"}, "nests too deeply"),
        ("<r><e v='1'>", {"xml": "e"}, "not valid XML"),
        ("<r><e v='1'/></r>", {"xml": "e", "attribute": "w"}, "<e> has no attribute 'w'"),
        ('<!DOCTYPE r [<!ENTITY a "1">]><r>&a;</r>', {"xml": "r"}, "declares entities"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_an_unreadable_output_says_why(read, content, options, message):
    with pytest.raises(sc.SimulationError) as error:
        read(content, **options)
    assert message in str(error.value)
