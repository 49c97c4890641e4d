"""The table reader, called directly. Its two users have tests of their own."""

import io

import openpyxl
import pytest

import simcouple as sc
from simcouple.toolkit import open_text, parse_table


def test_a_table_has_names_numbered_rows_and_numbers():
    table = parse_table(
        "Run 3\n\nGröße;Cd\nm;-\n0;1,5\n# pause\n1;2,25\n".encode("cp850"), ["Größe"]
    )
    assert table.names == ["Größe", "Cd"]
    assert [(row.number, row.cells) for row in table.rows] == [
        (5, ["0", "1,5"]),
        (7, ["1", "2,25"]),
    ]
    assert table.numbers("cd") == table.numbers(-1) == [1.5, 2.25]


def test_the_header_is_found_with_no_names_to_go_by():
    assert parse_table("Results\r\nt,Cd\r\n0,1.5\r\n").numbers("Cd") == [1.5]


def test_a_table_may_follow_a_long_log():
    assert parse_table("step 1 is done\n" * 999 + "t Cd\n0 1.5", ["Cd"]).numbers("Cd") == [1.5]


def test_a_workbook_gives_numbers_too():
    book = openpyxl.Workbook()
    for row in (["t", "Cd"], [0, 0], [1, "2,25"]):
        book.active.append(row)
    book.save(stream := io.BytesIO())
    assert parse_table(stream.getvalue()).numbers("Cd") == [0, 2.25]


@pytest.mark.parametrize("text", ["#,x,y\n1,2,3", "#,x,y\n2,3", "#\tx\ty\n2\t3", "## x y\n2 3"])
@pytest.mark.parametrize("columns", [["x", "y"], ["x", "y", "absent"]])
def test_a_lone_mark_heads_a_column_or_makes_the_header_a_comment(text, columns):
    assert parse_table(text, columns).numbers("x") == [2]


def test_rows_that_are_quoted_whole_are_split_at_their_commas():
    assert parse_table('"t,Cd"\n"0,1.5"\n"1,2"', ["Cd"]).numbers("Cd") == [1.5, 2]


def test_a_first_row_is_never_taken_for_the_header_of_a_column_by_position():
    with pytest.raises(sc.InputError, match="no table has numbers"):
        parse_table("a 1\nb 2", [2])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_an_opened_text_file_reads_the_same_in_any_encoding(tmp_path, encoding):
    (tmp_path / "log").write_bytes(("a" * 999 + "\r\nDüse").encode(encoding))
    with open_text(tmp_path / "log") as text:
        assert text.read() == "a" * 999 + "\nDüse"
