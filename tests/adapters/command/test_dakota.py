"""Analysis drivers as they are written for Dakota."""

import pytest

import corpus_dakota
import simcouple as sc
from simcouple_adapters.command.dakota import parameters_file
from support import need, shared_file

# It reads by position and knows nothing of simcouple.
DRIVER = """
    #!/bin/sh
    a=$(sed -n 2p "$1" | awk '{print $1}')
    b=$(sed -n 3p "$1" | awk '{print $1}')
    awk "BEGIN { print ($a - 1)^2 + $b, \\"obj_fn\\"; print $a - $b, \\"limit\\" }" > "$2"
"""
A_AND_B = "a = { low = 0, high = 4 }\nb = { low = 0, high = 1 }"


def study(project, *lines, command="driver", parameters=A_AND_B, more=""):
    simulator = "\n".join([f"command = '{command}'", 'protocol = "dakota"', *lines])
    project.command_study(simulator, parameters, more)


def test_a_driver_runs_unchanged_and_reordering_its_variables_misses_the_cache(project):
    project.write("driver", DRIVER)
    more = '[objectives]\nobj_fn = "minimize"\n[[start]]\na = 3\nb = 0.5'
    study(project, more=more)
    assert project.run().trials[0].outputs == {"obj_fn": 4.5, "limit": 2.5}
    study(project, parameters=A_AND_B.replace("4", "5"), more=more)
    assert project.run().trials[0].cached
    study(project, parameters="\n".join(A_AND_B.splitlines()[::-1]), more=more)
    assert project.run().trials[0].outputs == {"obj_fn": 3.25, "limit": -2.5}


def written(project, *lines, **how):
    project.write("driver", '#!/bin/sh\necho 1 > "$DAKOTA_RESULTS_FILE"')
    study(project, *lines, **how)
    project.cli("eval", "study.toml")
    return (project.folder / "study.runs/eval/params.in").read_bytes()


@pytest.mark.parametrize("form", ["standard", "aprepro"])
def test_the_parameters_file_is_dakotas_to_the_byte(project, form):
    lines = shared_file("dakota/params_standard.in").read_text().splitlines()[2:8]
    values = {name: float(value) for value, name in map(str.split, lines)}
    parameters = 'ddssv_1 = { choices = ["double  space", "other"] }\n'
    parameters += "".join(f'"{name}" = {value}\n' for name, value in values.items())
    options = ['responses = ["response_fn_1"]', f"aprepro = {str(form == 'aprepro').lower()}"]
    options += [f"derivative_variables = {list(values)}"]  # They were uncertain variables there.
    real = shared_file(f"dakota/params_{form}.in").read_bytes()
    assert written(project, *options, parameters=parameters) == real


def test_variables_are_grouped_by_role_and_type_and_keep_every_digit(project):
    parameters = """
        count = 2
        speed = 0.30000000000000004
        bolts = { choices = [4, 8] }
        gauge = { choices = [0.5, 1.5] }
        metal = { choices = ["tin", "lead"] }
        ribs = { low = 3, high = 3, type = "int" }
        width = { low = 1, high = 3 }
    """
    text = written(project, 'analysis_components = ["mesh a"]', parameters=parameters).decode()
    lines = [line.strip().rpartition(" ")[::2] for line in text.splitlines()]
    order = ["width", "ribs", "bolts", "metal", "gauge", "speed", "count"]
    assert [tag for _, tag in lines[1:8]] == order
    assert float(lines[6][0]) == 0.30000000000000004
    assert ("mesh a", "AC_1:driver") in lines


def test_the_corpus_agrees_with_dakota_and_notices_a_wrong_order(monkeypatch):
    need([corpus_dakota.DAKOTA, "-version"], "Dakota")
    assert [found.verdict for found in corpus_dakota.compare(True, "")] == ["equal"] * 5
    monkeypatch.setattr(parameters_file, "_TYPES", parameters_file._TYPES[::-1])
    [found] = corpus_dakota.compare(False, "standard, variables integers range")
    assert found.verdict == "different"


@pytest.mark.parametrize(
    ("script", "outputs"),
    [
        ("sed -n 's/.*ASV_1:/7 /p' $1 > $2", {"value": 7}),
        ("grep -q ASV_1:obj_fn_1 $1 && echo 7 obj_fn_1 > $2", {"obj_fn_1": 7}),
    ],
)
def test_the_default_descriptor_names_an_output_only_if_the_driver_does(project, script, outputs):
    project.write("driver", f"#!/bin/sh\n{script}")
    study(project)
    assert project.json("eval")["outputs"] == outputs


def test_a_driver_that_expects_another_descriptor_is_pointed_to_responses(project):
    project.write("driver", "#!/bin/sh\ngrep -q ASV_1:mass $1 && echo 7 > $2")
    study(project)
    assert "set `responses`" in project.json("eval", status=1)["failure"]


@pytest.mark.parametrize("key", ["files", "copy_files", "link_files"])
def test_a_template_folder_fills_the_top_of_each_runs_own_folder(project, key):
    project.write("templatedir/driver", "#!/bin/sh\ncat deck > $2; echo 9 >> deck")
    project.write("templatedir/deck", "1.5")
    study(project, f'{key} = "templatedir/*"')
    assert [trial.outputs for trial in project.run().trials] == [{"value": 1.5}] * 2
    project.write("templatedir/deck", "2.5")
    assert project.run().best.outputs == {"value": 2.5}


def test_a_file_that_is_sought_at_the_top_is_pointed_to_copy_files(project):
    project.write("driver", "#!/bin/sh\ncat deck > $2")
    project.write("templatedir/deck", "1.5")
    study(project, 'files = "templatedir"')
    assert "use `copy_files`" in project.json("eval", status=1)["failure"]


@pytest.mark.parametrize(
    ("results", "lines", "expected"),
    [
        ("1.5\n", [], {"value": 1.5}),
        ("1 f 2 g", [], {"f": 1, "g": 2}),
        ("1\r\n2e0\r\n", ['responses = ["f", "g"]'], {"f": 1, "g": 2}),
        ("1 other 2\n[ 3 4 ]\n[[ 5 ]]", ['responses = ["f", "g"]'], {"f": 1, "g": 2}),
        ("2 g\n1 f", ['responses = ["f", "g"]', "labeled = true"], {"f": 1, "g": 2}),
        (
            "1",
            ['outputs.n = { file = "params.in", regex = "(.) variables" }'],
            {"value": 1, "n": 2},
        ),
        ("2 g\n1 f", ['responses = ["f", "g"]'], "labels come in the order g, f"),
        ("1 f\n2", ['responses = ["f", "g"]', "labeled = true"], "no value is labelled 'g'"),
        ("1 2", [], "Name them all as `responses`"),
        ("", ['responses = ["f", "g"]'], "it has 0 values"),
        ("f 1", [], "'f' stands where a number is due"),
        ("nan f", [], "'f' is nan"),
        ("\n  FAILED to mesh 1", [], "the driver says: FAILED to mesh"),
    ],
)
def test_results(project, results, lines, expected):
    project.write("made.txt", results.encode())
    study(project, 'files = "made.txt"', "verbatim = true", *lines, command="cp made.txt {RESULTS}")
    outcome = project.json("eval", status=int(isinstance(expected, str)))
    assert outcome["outputs"] == expected or expected in outcome["failure"]


@pytest.mark.parametrize(
    ("script", "failure"),
    [
        ("echo 1 > $2; exit 3", ""),
        ("echo 1 > $2; exit 255", "status 255"),
        ("exit 3", "status 3, and the driver did not write out/r.txt"),
    ],
)
def test_exit_statuses_count_as_in_dakota_and_old_results_do_not(project, script, failure):
    project.write("out/r.txt", "7")
    project.write("driver", f"#!/bin/sh\n{script}")
    study(project, 'results_file = "out/r.txt"', 'files = "out"')
    assert failure in project.json("eval", status=int(bool(failure)))["failure"]


@pytest.mark.parametrize(
    ("line", "parameters", "words"),
    [
        ('variables = ["b"]', A_AND_B, "simulator.variables: .*Add 'a'"),
        ('responses = "f g"', A_AND_B, "simulator.responses: .*without blanks"),
        ('results_file = "../r"', A_AND_B, "simulator.results_file: must lie in the run's folder"),
        ("", '"a b" = 1', "parameters.a b: .*Rename it"),
        ("", 'a = "x\\n1 y"', "parameters.a: .*line break"),
    ],
)
def test_mistakes_are_named(project, line, parameters, words):
    study(project, line, command="true", parameters=parameters)
    with pytest.raises(sc.InputError, match=words):
        project.run()
    project.command_study('command = "true"\naprepro = true')
    with pytest.raises(sc.InputError, match='Add protocol = "dakota"'):
        project.run()
