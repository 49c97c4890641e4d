"""Tables as people and programs save them."""

import io
import sqlite3
import zipfile

import openpyxl
import pytest

import simcouple as sc
from simcouple.storage.store import Store
from support import course, shared_file

STUDY = """
[parameters]
"Höhe" = { low = 0, high = 2000 }
blades = { low = 1, high = 9, type = "int" }
material = { choices = ["Stahl", "Kupfer-Öl"] }
speed = 12.0
[objectives]
drag = "minimize"
"""
ROWS = [
    ["Höhe", "blades", "material", "drag", "lift"],
    [0.5, 3, "Stahl", 1.25, -7],
    [1500.75, 4, "Kupfer-Öl", 2e-5, 8.5],
]
EXPECTED = [
    ({"Höhe": 0.5, "blades": 3, "material": "Stahl", "speed": 12.0}, {"drag": 1.25, "lift": -7}),
    (
        {"Höhe": 1500.75, "blades": 4, "material": "Kupfer-Öl", "speed": 12.0},
        {"drag": 2e-5, "lift": 8.5},
    ),
]


def text(separator=",", rows=ROWS):
    return "\n".join(separator.join(map(str, row)) for row in rows) + "\n"


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def cache(project):
    with Store(project.folder / "study.db", write=False) as store:
        return store.cache.for_replay(store.profiles()[0].fingerprint)


def load(project, content, study=STUDY, **options):
    project.write("study.toml", study)
    table = content if hasattr(content, "exists") else project.write("table", content)
    return sc.import_table(project.folder / "study.toml", table, **options)


GERMAN = text(";").replace(".", ",")
FORMS = {
    "csv": text(),
    "tsv": text("\t"),
    "blanks": text("   "),
    "byte-order mark": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "windows": GERMAN.encode("cp1252"),
    "dos": GERMAN.encode("cp850"),
    "thousands": GERMAN.replace("1500", "1.500"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "rows quoted whole": '"' + GERMAN.replace("\n", '"\n"')[:-1],
    "title and empty rows": "sep=;\nDrag by Höhe and blades, May;;;;\n;;;;\n"
    + GERMAN.replace("\n", "\n\n"),
    "case, blanks and units": text()
    .replace("Höhe,blades,material,drag", " HÖHE [mm] ,Blades,MATERIAL,Drag (N)")
    .replace("Stahl", "stahl "),
    "units row": text(rows=[ROWS[0], ["mm", "", "", "N", "N"], *ROWS[1:]]),
    "comments": "# by hand\n# " + text(" ") + "# the end\n",
    "joined files": text(rows=[*ROWS[:2], ROWS[0], ROWS[2]]),
    "data frame": text(
        rows=[
            [index, *row, note]
            for index, row, note in zip(["", 0, 1], ROWS, ["note", "ok", "fine"], strict=True)
        ]
    ),
    "whole numbers as reals": text().replace(",3,", ",3.0,"),
    "xlsx": workbook(notes=[["Drag", "see next sheet"]], runs=[["Results"], [], *ROWS]),
    "xlsx of text": workbook(runs=[[None, *line.split(";")] for line in GERMAN.splitlines()]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_reads_like_the_clean_one(project, form):
    assert load(project, FORMS[form]).imported == 2
    found = [(result.params, result.outcome.outputs) for result in cache(project)]
    assert repr([params for params, _ in found]) == repr([params for params, _ in EXPECTED])
    assert found == EXPECTED


def test_the_studys_words_tell_the_code_page(project):
    load(
        project, "Угол;f\n1,5;2\n".encode("cp1251"), '[parameters]\n"угол" = { low = 0, high = 2 }'
    )
    assert cache(project)[0].params == {"угол": 1.5}


XY = "[parameters]\nx = { low = 0, high = 9 }\n[objectives]\ny = 'minimize'\n"


@pytest.mark.parametrize(
    ("content", "options", "value"),
    [
        ("x;y\n1;1,234\n2;0,5", {}, 1.234),
        ("x;y\n0,5;1,234", {}, 1.234),
        ("x;y\n1;1,234\n2;1,234.5", {}, 1234),
        ("x;y\n1;1.234\n2;0,5", {}, 1234),
        ("x,y\n1,1.234", {}, 1.234),
        ("x;y\n1;1,234", {"decimal": "."}, 1234),
        ("x;y\n1;1.234", {"decimal": ","}, 1234),
        ("x;y\n1;1 234,5", {}, 1234.5),
        ("x y\n1 1.5D+02", {}, 150),
        ("1 7", {"header": ["x", "y"]}, 7),
        ("a,b\n1,7", {"map": {"x": "A", "y": "b"}}, 7),
    ],
)
def test_a_number_is_read_as_the_file_or_an_option_says(project, content, options, value):
    load(project, content, XY, **options)
    assert cache(project)[0].outcome.outputs == {"y": value}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "x;y\n1;2\n2;1,234",
            "line 3, column y: the comma in 1,234 may mark decimals or thousands",
        ),
        ("x;y\n1;1.234", "line 2, column y: the point in 1.234"),
        ("x\ty\n0,5\t1.234", "line 2, column y: the point in 1.234"),
        ("x,y\n1,2\n\n2,oops", "line 4, column y: 'oops' is not a number"),
        ("x,y\n1,2\n,3", "line 3, column x: '' is no value"),
        ("x,y\n1,2\n2,3,5", "line 3: has 3 cells where the header has 2"),
        ("x,y\n1,2\n2", "line 3: has 1 cells"),
        ("x,y\n1,2\nMean,2", "line 3, column x: 'Mean' is not a number"),
        ("x,y\n1,2\n1,3", "line 3: has the parameters of line 2, but another y"),
        ("xx,y\n1,2", "no column is the parameter x. Did you mean 'xx'"),
        ("x,yy\n1,2", "no column is the output y. Did you mean 'yy'"),
        ("x,x,y\n1,2,3", "could both be x"),
        ("1,2\n3,4", "has no header"),
        ("x,y\n", "no rows"),
        ("x,y\n1,nan", "no row to import"),
        ("", "is empty"),
        ('{"a": 1}', "not a JSON export"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
        (workbook(a=[["x", "y"], [1, "=A2*2"], [2, 3]]), "formula in B2 has never been calculated"),
        (b"PK\x03\x04 broken", "not an .xlsx workbook"),
        (workbook(a=[["x", "y"], [1, 2]], b=[["x", "y"], [3, 4]]), "sheets a, b fit equally"),
        (workbook(a=[["x", "y"], [1, 2], [2, "two"]]), "row 3, column y"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_table_is_named_and_changes_nothing(project, content, message):
    load(project, "x,y\n5,5", XY)
    before = (project.folder / "study.db").read_bytes()
    with pytest.raises(sc.InputError, match=f"table: .*{message}"):
        load(project, content, XY)
    assert (project.folder / "study.db").read_bytes() == before


def test_a_write_that_fails_halfway_changes_nothing(project):
    load(project, "x,y\n5,5", XY)
    with sqlite3.connect(project.folder / "study.db") as db:
        db.execute(
            "CREATE TRIGGER t BEFORE INSERT ON results WHEN new.outputs LIKE '%7%' "
            "BEGIN SELECT RAISE(ABORT, 'no'); END"
        )
    with pytest.raises(sc.SimcoupleError):
        load(project, "x,y\n1,1\n2,7", XY)
    assert len(cache(project)) == 1


def test_a_workbook_that_unpacks_past_the_limit_is_refused(project):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(257 * 2**20))
    with pytest.raises(sc.InputError, match="limit of 256 MB"):
        load(project, stream.getvalue(), XY)


def test_rows_without_a_result_are_listed(project):
    project.write("study.toml", XY)
    project.write(
        "t.csv", "x,Y,z,time\n1,2,,4\n2,NaN,1,4\n3,99,1,4\n4,bad,1,4\n1,2,,4\n5,#DIV/0!,1,4"
    )
    flags = ("--failed-value", "99", "--skip-bad-rows", "--duration", "time")
    assert project.cli("cache", "import", "study.toml", "t.csv", *flags).stdout.splitlines() == [
        "Imported 1 run.",
        "Parameters: x",
        "Outputs: y (from Y), z",
        "Run times: time",
        "Skipped 3 rows (failed, or without a result): 3, 4, 7",
        "Skipped 1 row (bad): 5",
        "Skipped 1 row (repeated): 6",
    ]


def test_importing_twice_adds_nothing_but_equal_replications_count(project):
    study = "[simulator]\nstochastic = true\n" + XY
    assert load(project, "x,y\n1,2\n1,2\n1,3", study).imported == 3
    again = load(project, "x,y\n1,2\n1,2\n1,3\n1,2", study)
    assert (again.imported, again.known) == (1, 3)
    assert load(project, "x,y\n1,2", study, new_runs=True).imported == 1


def test_a_duration_is_converted_and_a_counter_is_no_result(project):
    load(project, "x,y,Duration [h]\n1,2,0.5", XY)
    assert cache(project)[0].outcome.duration == 1800
    with pytest.raises(sc.InputError, match="no column is the output value"):
        load(project, "x,run_id\n1,17", XY.replace("y =", "value ="))


def test_a_dakota_file(project):
    content = "%eval_id interface x response_fn_1\n1 NO_ID 0.5 3\n2 NO_ID 1.5\n"
    report = load(project, content, XY, map={"y": "response_fn_1"})
    assert report.skipped == {"failed, or without a result": [3]}
    assert [(r.params, r.outcome.outputs) for r in cache(project)] == [({"x": 0.5}, {"y": 3})]


def test_toes_cache_has_a_row_for_each_measure(project):
    head = "MeasureName; Mean Value; Variance; Conf.Interval-Min;Conf.Interval-Max;Epsilon;"
    content = f"""{head}Simulation Time;ConfidenceIntervall;EndTime;MaxRelError;Seed;UsedCPUTIME;x
y;0,5;0,1;0,304;0,696;1,0E-4;100;95,0;0,0;5,0;0,0;12,0;1,0
z;1,234;0,1;NaN;NaN;0,1;100;95,0;0,0;5,0;0,0;12,0;1,0
y;0.25;0,1;0,2;0,3;0,1;100;95,0;0,0;5,0;0,0;7,0;2,0
z;1,7976931348623157E308;0;0;0;0;100;95,0;0,0;5,0;0,0;7,0;2,0
"""
    load(project, content, XY)
    first, second = cache(project)
    assert (first.params, first.outcome.outputs) == ({"x": 1.0}, {"y": 0.5, "z": 1.234})
    assert first.outcome.errors == {"y": pytest.approx(0.1, abs=1e-4)}
    assert (second.outcome.outputs, second.outcome.duration) == ({"y": 0.25}, 7)


@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_our_export_imports_back_unchanged(project, name):
    project.write(
        "model.py",
        """
        import simcouple as sc
        def simulate(x, status, seed):
            assert x < 0.8
            return {"y": sc.Estimate(x + seed, 0.1), "duration": sc.Series([1, 2], [0, x])}
        """,
    )
    project.write(
        "study.toml",
        """
        simulator = { name = "python", function = "model.py:simulate" }
        parameters = { x = { low = 0, high = 1 }, status = { choices = ["=1+1", "'a", "b,\\"c"] } }
        objectives.y = "minimize"
        optimizer.name = "sobol"
        run.evaluations = 12
        """,
    )
    live = project.run()
    project.cli("export", "study.toml", "-o", name)
    project.cli("cache", "import", "study.toml", name, "--store", "copy.db")
    copy = project.run(store=project.folder / "copy.db")
    assert (course(copy), copy.simulated) == (course(live), live.failed)
    assert live.failed > 0
    for one, other in zip(live.trials, copy.trials, strict=True):
        assert one.errors == other.errors
        assert one.series == other.series or name == "out.csv"
        assert not one.ok or one.duration == pytest.approx(other.duration, abs=1e-6)


def test_imported_rows_warm_start_a_live_study(project):
    project.python_study("def simulate(x): return abs(x - 0.123)")
    project.edit("study.toml", '"random"', '"auto"')
    project.write("t.csv", "x,f\n" + "".join(f"{x},{abs(x - 0.123)}\n" for x in (0.9, 0.123, 0.5)))
    project.cli("cache", "import", "study.toml", "t.csv")
    result = project.run()
    assert (result.best.params, result.cached, result.simulated) == ({"x": 0.123}, 1, 5)


def test_a_row_does_not_displace_a_simulated_result(project):
    project.python_study("def simulate(x): return x + 1 / 3", "[[start]]\nx = 0")
    project.run()
    project.write("t.csv", "x,value\n0,0.33")
    assert sc.import_table(project.folder / "study.toml", project.folder / "t.csv").conflicts == 1
    assert project.run(seed=4).trials[0].loss == 1 / 3


def test_the_real_dakota_file(project):
    study = '[simulator]\nname = "benchmark"\nfunction = "rosenbrock"\n'
    assert load(project, shared_file("tables/rosen_multidim.dat"), study).imported == 81
    for result in cache(project):
        x, y = result.params.values()
        assert result.outcome.outputs == {"value": 100 * (y - x * x) ** 2 + (1 - x) ** 2}


def test_the_real_availability_table(project):
    study = """
    objectives.availability = "maximize"
    [parameters]
    cons = { low = 1, high = 5, type = "int" }
    rf = { low = 1, high = 5, type = "int" }
    proportion = { choices = ["0.8 read / 0.2 write", "0.6 read / 0.4 write"] }
    hardware_mttf = { low = 2880, high = 5000 }
    hardware_mttr = { low = 0.25, high = 1 }
    """
    path = shared_file("tables/cin_availability_experiment_dataset.csv")
    assert load(project, path, study).imported == len(path.read_text().splitlines()) - 1
    second = cache(project)[1]
    assert second.params["hardware_mttr"] == 1
    assert second.outcome.outputs == {"availability": 0.99999998, "energy (J)": 2522363009}


def test_the_real_precipitator_table(project):
    slots = "".join(f"slot{n} = {{ choices = {list(range(8))} }}\n" for n in range(49))
    study = f'objectives.iter_fitness = "minimize"\n[parameters]\n{slots}'
    path = shared_file("tables/expobench_esp_random_search.csv")
    with pytest.raises(sc.InputError, match=r"--map '\*=iter_x'"):
        load(project, path, study)
    assert (
        load(project, path, study, map={"*": "iter_x"}, duration="iter_eval_time").imported == 700
    )
    assert min(r.outcome.outputs["iter_fitness"] for r in cache(project)) == pytest.approx(
        1.15, abs=0.01
    )
    assert project.run(offline=True, evaluations=20).approximated == 20
