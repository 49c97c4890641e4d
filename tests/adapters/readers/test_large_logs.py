"""Logs that do not fit in memory. All but one are small, and read in small pieces instead."""

import re
import statistics
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import simcouple as sc
from simcouple_adapters.readers import json_output, output_files, output_spec, regex_search
from simcouple_adapters.readers.output_spec import Output
from support import SIMCOUPLE

CHATTER = "one more line of residuals\n" * 40


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Nothing of more than 500 bytes can be read whole."""
    for module, name, value in [
        (output_files, "CHUNK", 37),
        (json_output, "CHUNK", 37),
        (output_files, "MAX_OUTPUT_MB", 500 / 2**20),
        (output_files, "_LONGEST_LINE_BYTES", 400),
        (regex_search, "OVERLAP", 128),
        (regex_search, "WHOLE_BYTES", 0),
        (output_spec, "_BATCH", 3),
    ]:
        monkeypatch.setattr(module, name, value)

    def read(text, stderr="", encoding="utf-8", **options):
        (tmp_path / "out").write_bytes(text.encode(encoding))
        (tmp_path / "err").write_text(stderr)
        run = sc.Run({}, None, *(str(tmp_path / name) for name in ("", "none", "out", "err")))
        return Output.parse(options).read("y", run)

    return read


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory in kilobytes")
def test_a_run_that_prints_540_mb_succeeds_in_little_memory(project):
    project.write(
        "solve.sh",
        """
        #!/bin/sh
        echo cells = 7
        yes "one more line of residuals from a talkative solver" | head -c 540000000
        printf '\\ndrag = %s\\n' "$1"
        """,
    )
    patterns = "outputs.drag.regex = 'drag = (\\S+)'\noutputs.cells.regex = 'cells = (\\S+)'"
    project.command_study(f'command = "./solve.sh {{{{ x }}}}"\n{patterns}')
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", measure, SIMCOUPLE, "eval", "study.toml", "--json"]
    done = subprocess.run(command, cwd=project.folder, capture_output=True, text=True)
    (project.folder / "study.runs/eval.log").unlink()
    assert '"outputs": {"drag": 0.5, "cells": 7.0}' in done.stdout
    assert "| drag = 0.5" in done.stderr
    assert int(done.stdout.split()[-1]) < 300 * 1024


@pytest.mark.parametrize(
    "regex",
    [
        r"r = (\d+)",
        r"^r = (\d+)$",
        r"\A\w+",
        r"(\w+)\s*\Z",
        r"(?<=é\n)r = \d+",
        r"Sum\n\s*r = (\d+)",
        r"^.*r = (\d+)",
        r"(?s)Sum.*r = (\d+)",
        r"Sum[\s\S]*?r = (\d+)",
        r"Sum\n(?:.*\n)*?r = (\d+)",
        r"Sum[^=]*= (\d+)",
        r"\d*",
    ],
)
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    parts=st.lists(
        st.sampled_from(
            ["r = 12345\n", "r = 6 ", "Sum\n", "é\n", "\n", "a b\n" * 60, "a b " * 60, "\x1b[1;31m"]
        ),
        max_size=20,
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_pieces_give_the_matches_of_the_whole_text(read, tmp_path, regex, parts, encoding, newline):
    text = "Start\n" + "".join(parts)
    (tmp_path / "log").write_bytes(text.replace("\n", newline).encode(encoding))
    expected = re.findall(regex, text.replace("\x1b[1;31m", ""), re.MULTILINE)
    assert list(regex_search.find_all(regex, tmp_path / "log")) == expected


@pytest.mark.parametrize("tail", [None, 5])
@pytest.mark.parametrize(
    ("reduce", "function"),
    {
        "first": lambda values: values[0],
        "last": lambda values: values[-1],
        "mean": statistics.mean,
        "median": statistics.median,
        "min": min,
        "max": max,
        "sum": sum,
        "rms": lambda values: statistics.mean(v * v for v in values) ** 0.5,
        "std": statistics.pstdev,
    }.items(),
)
def test_every_reduction_sees_every_match(read, reduce, function, tail):
    values = [(7 * n) % 23 - 4.5 for n in range(20)]
    text = "".join(f"r = {value}\n{CHATTER}" for value in values)
    found = read(text, regex=r"r = (\S+)", reduce=reduce, tail=tail)
    assert found == pytest.approx(function(values[-(tail or 0) :]))


def test_standard_error_and_files_may_be_large_too(read):
    assert read(CHATTER, f"{CHATTER}r = 2\n{CHATTER}", regex=r"r = (\S+)") == 2
    assert read(f"r = 3\n{CHATTER}", file="out", regex=r"r = (\S+)") == 3


def test_a_late_match_settles_the_decimal_mark_or_fails_the_run(read):
    early = "r = 1.000\n" * 9 + "r = 1,250\n" * 9 + CHATTER
    assert read(f"{early}r = 0,5", regex=r"r = (\S+)", reduce="first") == 1000
    with pytest.raises(sc.SimulationError, match="may mark decimals or thousands"):
        read(early, regex=r"r = (\S+)")
    with pytest.raises(sc.SimulationError, match="'high' is not a number"):
        read("r = 1\n" * 99 + "r = high", regex=r"r = (\S+)", reduce="first")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32"])
@pytest.mark.parametrize("before", [CHATTER, "é" * 999 + "\n", "é" * 999 + " \n", ". " * 999])
def test_a_file_is_read_by_its_last_line(read, before, encoding):
    text = f"{before}y=\N{MINUS SIGN}2.5 z=1 and some more words\r\n\r\n"
    assert read(text, file="out", encoding=encoding) == -2.5


def test_the_end_of_a_giant_line_does_not_pass_for_a_number(read):
    with pytest.raises(sc.SimulationError, match="its last line is"):
        read("x" + "0" * 999 + "5", file="out")


def test_json_on_the_last_line_follows_a_log_of_any_size(read):
    assert read(CHATTER + '{"a": {"b": 4}}\n', json="a.b") == 4
    assert read('{"a": 1}\n' * 20, json="a", reduce="sum") == 20


@pytest.mark.parametrize("how", [{"column": 1}, {"xml": "e"}, {"json": "a"}])
def test_a_table_or_document_over_the_limit_names_the_fix(read, how):
    with pytest.raises(sc.SimulationError, match=r"larger than .* `regex`"):
        read('{"a": 1}\n' * 99, **how)
