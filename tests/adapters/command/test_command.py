import json
import shutil
import sys

import pytest

import simcouple as sc
from support import is_alive

NASTY = [
    "two words",
    "; touch hacked",
    "$(touch hacked)`touch hacked`",
    'it\'s "so"\\',
    "*",
    "",
    "-n\nx",
]


def folder_of(project, number=0):
    return project.folder / "study.runs" / "1" / f"{number:05d}"


@pytest.mark.parametrize(
    "command",
    [
        "./show.py {{ text }}",
        "./show.py '{{ text }}'",
        "./show.py {{ text }} | cat",
        './show.py "{{ text }}" > out && cat out',
        "cd . # it's a comment\n./show.py '{{ text }}'",
        "sh -c './show.py {{ text }}'",
        "env bash -ec './show.py \"{{ text }}\"'",
        './show.py "$TEXT"',
    ],
)
def test_a_value_is_one_argument_and_never_shell_syntax(project, command):
    project.write(
        "show.py",
        f"#!{sys.executable}\nimport json, sys\n"
        "json.dump(sys.argv[1:], open('seen', 'w'))\nprint(1)",
    )
    project.command_study(
        f'command = {json.dumps(command)}\nenv.TEXT = "{{{{ text }}}}"',
        f"text = {{ choices = {json.dumps(NASTY)} }}",
    )
    result = project.run(evaluations=20, keep="all")
    assert (result.evaluations, result.failed) == (len(NASTY), 0)
    for trial in result.trials:
        seen = json.loads((folder_of(project, trial.number) / "seen").read_text())
        assert seen == [trial.params["text"]]
    assert not list(project.folder.rglob("hacked"))


@pytest.mark.parametrize(
    "simulator",
    [
        "command = \"sh -c 'echo {{ text }}' | cat\"",
        'command = "sh run.sh"\ntemplates = ["run.sh"]',
    ],
)
def test_a_value_that_no_quoting_can_protect_is_refused(project, simulator):
    project.write("run.sh", "echo {{ text }}")
    project.command_study(simulator, 'text = { choices = ["a", "b; rm c"] }')
    with pytest.raises(sc.InputError, match="'b; rm c' would be read as shell syntax"):
        project.run()


def test_floats_arrive_at_full_precision(project):
    project.write("in.txt", "file={{x}}\n")
    project.command_study(
        'command = "echo argument={{ x }} env=$X $(cat in.txt)"\n'
        'templates = ["in.txt"]\nenv.X = "{{ x }}"',
        "x = { low = 1e-12, high = 1e3, log = true }",
        '[objectives]\nfile = "minimize"',
    )
    for trial in project.run(evaluations=5).trials:
        assert trial.outputs == dict.fromkeys(["argument", "env", "file"], trial.params["x"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_template_keeps_all_but_its_placeholders(project, encoding):
    rest = (
        "Größe ${#a[@]} #{ x = 1; #} {% raw %} {# c #} int m[2][2] = {{1,2},{3,4}}; {{0}}\r\nend\r"
    )
    template = rest + '{{x}} {{ 2 * n }}|{{ x:6.2f }}|{"a":{{ on }}} {{ "{{" }} x }}\n\n'
    project.write("case/in.txt", template.encode(encoding))
    project.command_study(
        'command = "echo 1"\ntemplates = ["case/in.txt"]', "x = 0.5\nn = 4\non = true"
    )
    project.run()
    filled = rest + '0.5 8|  0.50|{"a":true} {{ x }}\n\n'
    assert (folder_of(project) / "case/in.txt").read_bytes() == filled.encode(encoding)


def test_a_value_for_a_legacy_template_needs_its_code_page(project):
    project.write("in.txt", "Größe {{ m }}".encode("cp1252"))
    project.command_study('command = "echo 1"\ntemplates = ["in.txt"]', 'm = "Öl"')
    with pytest.raises(sc.InputError, match="Name its code page"):
        project.run()
    project.edit("study.toml", "templates", 'encoding = "cp1252"\ntemplates')
    project.run()
    assert (folder_of(project) / "in.txt").read_bytes() == "Größe Öl".encode("cp1252")


def test_setup_runs_once_and_each_run_takes_its_steps_in_a_copy(project):
    project.write("mesh/base", "40")
    project.command_study(
        f"""
        files = ["mesh/"]
        setup = ["sleep 0.3", "cp mesh/base mesh/made", "echo once >> '{project.folder}/setups'"]
        command = ["echo ' + 2' >> mesh/made", "xargs expr < mesh/made"]
        """
    )
    results = [project.run(evaluations=n) for n in (4, 6)]
    assert [trial.loss for trial in results[1].trials] == [42] * 6
    assert project.lines("setups") == ["once"]
    assert [path.name for path in (project.folder / "mesh").iterdir()] == ["base"]


@pytest.mark.parametrize(
    ("setup", "message"),
    [("echo bad mesh; exit 3", "status 3\nbad mesh"), ("sleep 1000", "timed out")],
)
def test_a_failed_setup_stops_the_study_and_blames_no_point(project, setup, message):
    project.command_study(
        f'setup = "{setup}"\ncommand = "echo {{{{ x }}}}"', more="setup_timeout = 3"
    )
    with pytest.raises(sc.StudyError, match=f"could not be set up: .*{message}"):
        project.run()
    assert project.json("status")["evaluations"] == 0


def test_logs_are_kept_and_the_folders_of_failed_runs_and_the_best(project):
    project.command_study(
        'command = "echo {{ n }}; echo careful >&2; test {{ n }} -ne 0"',
        'n = { low = 0, high = 7, type = "int" }',
    )
    project.run(evaluations=3)
    trials = project.run(evaluations=8).trials
    assert [
        t.params["n"]
        for t in sorted(trials, key=lambda t: t.params["n"])
        if folder_of(project, t.number).exists()
    ] == [0, 1]
    for trial in trials:
        assert project.lines(f"study.runs/1/{trial.number:05d}.log") == [
            str(trial.params["n"]),
            "careful",
        ]


def test_only_the_latest_failures_keep_their_folder(project):
    project.command_study('command = "false {{ x }}"', more="give_up_after = 99")
    for evaluations in (12, 15):
        project.cli("run", "study.toml", "--evaluations", evaluations, status=1)
    assert [n for n in range(15) if folder_of(project, n).exists()] == list(range(5, 15))


@pytest.mark.parametrize("file", ["in.txt", "data/table", "solve.sh"])
def test_an_edited_file_misses_the_cache_and_a_moved_folder_hits_it(project, tmp_path, file):
    for name, text in {"in.txt": "{{ x }} 1", "data/table": "1", "solve.sh": "echo 1"}.items():
        project.write(name, text)
    project.command_study('command = "sh solve.sh"\ntemplates = ["in.txt"]\nfiles = ["data"]')
    project.run()
    project.folder = shutil.move(project.folder, tmp_path / "moved")
    assert project.run().simulated == 0
    project.edit(file, "1", "2")
    assert project.run().simulated == 2


@pytest.mark.parametrize("relative", [True, False])
def test_a_script_outside_the_folder_runs_where_it_lies_and_counts(project, relative):
    script = project.write("../solve.sh", "echo 1")
    named = "../solve.sh" if relative else script
    project.command_study(f"command = \"sh '{named}' {{{{ x }}}}\"")
    assert project.run().best.outputs == {"value": 1}
    script.write_text("echo 2")
    assert project.run().best.outputs == {"value": 2}


def test_an_edit_during_a_run_does_not_reach_it(project):
    project.write("data", "1")
    project.command_study(
        f"command = \"echo 2 > '{project.folder}/data'; cat data\"\nfiles = ['data']"
    )
    assert {trial.loss for trial in project.run(evaluations=4, workers=1).trials} == {1}


def test_taking_the_seed_makes_it_stochastic(project):
    project.command_study('command = "echo {{ seed }}"')
    result = project.run()
    assert result.problem.stochastic
    assert [trial.loss for trial in result.trials] == [trial.seed for trial in result.trials]


def test_a_background_process_does_not_outlive_its_run(project):
    project.command_study('command = "sleep 1000 & echo $!"')
    assert not any(is_alive(trial.loss) for trial in project.run().trials)


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        ('command = "echo 1; exit 7"', "exited with status 7"),
        ('command = "kill -SEGV $$"', "killed by SIGSEGV"),
        ('command = "true"', "it printed nothing"),
        ('command = "echo done"', "its last line is 'done'"),
        ('command = "echo nan"', "'value' is nan"),
        ('command = "cat old.csv"', "If it needs old.csv, list that under `files`"),
        ('command = "sh absent.sh"', "`command` names absent.sh, which does not exist"),
        ('command = "./plain"', "chmod +x ./plain"),
        ('command = "./windows"', "Windows line ends"),
        ('command = "true"\noutputs.y.file = "y.csv"', "did not write this file"),
        (
            'command = "true"\nfiles = ["old.csv"]\noutputs.y.file = "old.csv"',
            "it is the copied one",
        ),
    ],
)
def test_a_failed_run_says_why(project, simulator, message):
    project.write("old.csv", "5")
    project.write("plain", "echo 1")
    project.write("windows", b"#!/bin/sh\r\necho 1\r\n")
    project.command_study(simulator)
    with pytest.raises(sc.StudyError) as error:
        project.run()
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (
            'command = "echo {{ xx }}"',
            "simulator.command: {{ xx }}: 'xx' is not a parameter. Did you",
        ),
        ('command = "echo 1"\ntemplates = ["in.txt"]', "in.txt: line 2: {{ x | round }}"),
        ('command = "echo \'{{ x }}"', "simulator.command: a quote is not closed"),
        ('command = "no-such-solver {{ x }}"', "'no-such-solver' was not found"),
        ('command = "echo 1"\nsetup = "echo {{ x }}"', "simulator.setup: runs once"),
        ('command = "echo 1"\noutputs.y = { regx = "a" }', "outputs.y.regx: unknown key. Did you"),
        ('command = "echo 1"\noutputs.y = { regex = "(" }', "outputs.y.regex: is not a valid"),
        ('command = "echo 1"\noutputs.y = { column = 1, xml = "a" }', "has both column and xml"),
        ('command = "echo 1"\noutputs.y = { reduce = "avg" }', "outputs.y.reduce: must be 'last'"),
        ('command = "echo 1"\noutputs.y = { file = "/tmp/y" }', "must lie in the run's folder"),
        ('command = "echo 1"\noutputs.y = {}\noutputs.z = {}', "objectives: there are several"),
        ('command = "echo {{ seed }}"\nstochastic = false', "takes the seed"),
    ],
)
def test_a_mistake_is_caught_before_any_run(project, simulator, message):
    project.write("in.txt", "first\n{{ x | round }}")
    project.command_study(simulator)
    with pytest.raises(sc.InputError) as error:
        project.run()
    assert message in str(error.value)


def test_a_parameter_that_nothing_uses_is_pointed_out(project, caplog):
    project.command_study('command = "echo 1"')
    project.run()
    assert "x has no effect" in caplog.text


def test_a_run_that_prints_something_else_than_the_others_has_failed(project):
    project.write("a.sh", '#!/bin/sh\n[ $1 = 3 ] && echo "diverged at step=2" || echo "drag=1$1"')
    project.command_study('command = "./a.sh {{ x }}"', 'x = { low = 1, high = 4, type = "int" }')
    project.edit("study.toml", '"random"', '"grid"')
    result = project.run(evaluations=4, workers=1)
    assert (result.failed, result.best.outputs) == (1, {"drag": 11})
    project.edit("a.sh", "= 3", "= 1")
    with pytest.raises(sc.InputError, match=r"several outputs \(step, drag\)"):
        project.run(evaluations=4, workers=1)


@pytest.mark.parametrize(
    "line", ["cat <<'END'\n{{ x }}\nEND", "cat <<END\n{{ x }}\nEND", "echo \"$(echo '{{ x }}')\""]
)
def test_a_value_in_nested_shell_text_arrives_or_is_refused(project, line):
    project.command_study(f"command = '''{line}'''", 'x = { choices = ["12.5"] }')
    assert project.run().best.losses == (12.5,)
    project.edit("study.toml", "12.5", "a  b; *")
    with pytest.raises(sc.InputError, match="here-document"):
        project.run()


def test_a_lone_estimate_on_the_last_line(project):
    project.command_study("""command = '''echo '{"value": 3.1, "error": 0.2}' '''""")
    assert project.run().best.errors == {"value": 0.2}


def test_a_labelled_row_without_its_number_fails_the_run(project):
    table = "printf 'case,Cd\\\\na,0.5\\\\nb,diverged'"
    project.command_study(f'command = "{table}"\noutputs.y.column = "Cd"')
    with pytest.raises(sc.StudyError, match="'diverged' is not a number"):
        project.run()


def test_a_formula_gives_the_number_that_stored_runs_were_given(project):
    line = "echo cells={{ int(x / 0.1) }} sum={{ x - 0.1 }} root={{ sqrt(0.0049 + 0 * x) }}"
    project.command_study(f'command = "{line}"', "x = 0.3")
    outputs = project.json("eval")["outputs"]
    assert outputs == {"cells": int(0.3 / 0.1), "sum": 0.3 - 0.1, "root": 0.0049**0.5}
