"""Files that are packed or in a legacy encoding, and text in a legacy locale."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import tarfile
import zipfile

import pytest

import simcouple as sc
from simcouple.toolkit import read_decompressed, read_toml
from simcouple_adapters.readers.output_spec import Output

TABLE = b"x,value\n0.25,1\n0.5,2\n"
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def zipped(data, *names):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names or ["runs/a.csv", "__MACOSX/runs/._a.csv"]:
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("a.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "lzma": lambda data: lzma.compress(data, lzma.FORMAT_ALONE),
    "zip": zipped,
    "tar": tarred,
    "tar.gz": lambda data: gzip.compress(tarred(data)),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_packed_table_is_imported_and_read_as_an_output(project, pack):
    table = project.write("table", pack(TABLE))
    study = project.write("study.toml", "parameters.x = { low = 0, high = 1 }")
    assert sc.import_table(study, table).imported == 2
    run = sc.Run({}, None, str(project.folder), "none", "out", "err")
    for how in {"column": "value"}, {"regex": r",(\d)"}:
        assert Output.parse({"file": "table", "reduce": "sum", **how}).read("y", run) == 3


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_packed_file_that_is_cut_short_or_too_large_is_refused(project, pack):
    whole = pack(bytes(range(256)) * 40)
    with pytest.raises(sc.InputError, match="table: cannot be unpacked"):
        read_decompressed(project.write("table", whole[: len(whole) // 2]), 1)
    with pytest.raises(sc.InputError, match="the limit of 1 MB"):
        read_decompressed(project.write("table", pack(b"0" * (2**20 + 1))), 1)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\x28\xb5\x2f\xfd\x00", "Zstandard, which is not read. Unpack it"),
        (b"7z\xbc\xaf\x27\x1c\x00", "7-Zip"),
        (zipped(TABLE, "a.csv", "b.csv"), "2 files: a.csv, b.csv. Unpack it"),
        (zipped(TABLE, ".hidden"), "no file in it"),
    ],
)
def test_an_archive_that_is_not_read_says_what_to_do(project, data, words):
    with pytest.raises(sc.InputError, match=words):
        read_decompressed(project.write("table", data), 1)


def test_an_imported_cell_may_be_long_and_span_lines_but_must_end(project):
    study = project.write("study.toml", "parameters.x = { low = 0, high = 1 }")
    note = "a line\n" * 30_000
    table = project.write("table", f'x,value,note\n0.1,1,ok\n0.2,2,"{note}"\n0.3,3,ok')
    assert sc.import_table(study, table).imported == 3
    with pytest.raises(sc.InputError, match=r"line 3: .*unclosed quote"):
        sc.import_table(study, project.write("table", 'x,value,note\n0.1,1,a\n0.2,2,"b\n0.3,3,c'))


@pytest.mark.parametrize(
    "value",
    [
        "打表記".encode("cp932"),
        "許功".encode("big5"),
        "日本".encode("iso2022_jp"),
        "한글".encode("euc_kr"),
        "Угол".encode("koi8_r"),
        "á".encode("cp850"),  # It reads as a non-breaking space.
        "Düse".encode("mac_roman"),
    ],
)
@pytest.mark.parametrize("form", [b'a = "%s"', b"%s = 1", b"\xef\xbb\xbfa = '''\n#%s'''"])
def test_a_study_file_in_a_legacy_encoding_is_called_so(project, value, form):
    with pytest.raises(sc.InputError, match=r"(?s)is not UTF-8.*Save the file as UTF-8\.$"):
        read_toml(project.write("study.toml", form % value))


def test_a_legacy_encoding_does_no_harm_in_a_comment(project):
    saved = '# "表\na = "\\u00fc #"  # 打\'表'.encode("cp932")
    assert read_toml(project.write("study.toml", saved)) == {"a": "ü #"}
    with pytest.raises(sc.InputError, match="Text goes in quotes"):
        read_toml(project.write("study.toml", "a = b  # 打".encode("cp932")))


def test_the_command_line_passes_any_text_in_an_ascii_locale(project):
    project.write("Maße.txt", "Düse Öl 1.5")
    simulator = """
        command = 'grep "$NOTE {{ m }}" Maße.txt > Größe.txt'
        files = "Maße.txt"
        env.NOTE = "Düse"
        outputs.y = { file = "Größe.txt", regex = 'Öl (.+)' }
    """
    project.command_study(simulator, 'm = { choices = ["Öl"] }')
    assert project.json("run", "--store", "Lauf ä.db", env=ASCII)["best"]["outputs"] == {"y": 1.5}


def test_python_in_such_a_locale_names_the_key_and_the_fix(project):
    places = {
        "env.NOTE": {"env": {"NOTE": "Düse"}},
        "command": {"command": "echo Düse"},
        "files": {"files": "Düse"},
        "outputs.y.file": {"outputs": {"y": {"file": "Düse"}}},
        "parameters.m": {"command": "echo {{ m }}"},
    }
    script = f"""if True:
        import simcouple as sc
        for options in {list(places.values())!a}:
            try:
                simulator = {{"name": "command", "command": "true"}} | options
                sc.optimize(simulator, {{"m": "D\\xfcse"}}, evaluations=1)
            except sc.InputError as error:
                print(error.key, "LC_ALL=C.UTF-8" in error.message)
    """
    how = {"env": os.environ | ASCII, "cwd": project.folder, "text": True}
    printed = subprocess.check_output([sys.executable, "-c", script], **how)
    assert printed.replace("simulator.", "").splitlines() == [f"{key} True" for key in places]
