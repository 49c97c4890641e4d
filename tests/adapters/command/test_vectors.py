"""Vectors in commands, templates and a Dakota driver's parameters file."""

import subprocess

import pytest

import simcouple as sc
from simcouple_adapters.invocation.command_line import Step
from simcouple_adapters.invocation.placeholders import Text, placeholder_names
from simcouple_adapters.invocation.vectors import flattened

VALUES = {"k": [1, 2.5], "s": ["a b", "$c"]}


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ("printf '<%s>' {{ k }} {{ k[0] + 2 * k[1] }}", "<1><2.5><6.0>"),
        ("printf '<%s>' '{{ k }}' -k={{ k:.1f }}", "<1 2.5><-k=1.0 2.5>"),
        ("printf '<%s>' {{ s }} \"{{ k }}\" {{ k }}|cat", "<a b><$c><1 2.5><1><2.5>"),
        ("sh -c 'printf [%s] {{ s }}'", "[a b][$c]"),
        ("cat <<END\n({{ k }}) {{ k }}\nEND", "(1 2.5) 1 2.5\n"),
    ],
)
def test_a_vector_that_stands_alone_is_one_argument_for_each_element(line, printed):
    words, env = Step(line, placeholder_names(VALUES)).fill(flattened(VALUES))
    assert subprocess.check_output(words, env=env | {"PATH": "/usr/bin:/bin"}, text=True) == printed


def test_indexing_of_other_names_stays_plain_text():
    assert Text("{{a[0]}} {{ k }}", placeholder_names(VALUES)).fill(flattened(VALUES)) == (
        "{{a[0]}} 1 2.5"
    )


@pytest.mark.parametrize("inner", ["k[2]", "1 + k[2]", "2 * k"])
def test_a_missing_element_is_refused_before_any_run(project, inner):
    project.command_study(f'command = "echo {{{{ {inner} }}}}"', "k = { low=0, high=1, size=2 }")
    with pytest.raises(sc.InputError, match=r"simulator.command.*k\[0\] to k\[1\]"):
        project.run()


def test_a_driver_gets_a_variable_for_each_element_and_its_results_are_read_again(project):
    driver = '#!/bin/sh\ncp $1 "$OUT/seen"; echo >> "$OUT/calls"; echo 3 > $2; exit 1\n'
    project.write("driver.sh", driver)
    project.command_study(
        f'command = "driver.sh"\nprotocol = "dakota"\narchive = []\nenv.OUT = "{project.folder}"',
        "web = { values = [2, 2.5] }\nk = { low = 0, high = 1, size = 2 }",
    )
    [trial] = project.run(evaluations=1).trials
    seen = [line.split() for line in project.lines("seen")]
    assert [tag for _, tag in seen[1:4]] == ["k_0", "k_1", "web"]
    assert seen[6] == ["2", "derivative_variables"]
    project.edit("study.toml", "archive", 'post = "sed -n 3p params.in > results.out #"\narchive')
    [again] = project.run(evaluations=1).trials
    assert (trial.outputs, len(project.lines("calls"))) == ({"value": 3}, 1)
    assert again.outputs == {"k_1": float(seen[2][0])}


@pytest.mark.parametrize(("name", "parameter"), [("esp", "a"), ("crowdnav", "a")])
def test_a_simulator_without_vectors_refuses_one(name, parameter):
    with pytest.raises(sc.InputError, match=f"parameters.{parameter}.*is a vector"):
        sc.optimize({"name": name}, {parameter: [1, 2]}, evaluations=1)
