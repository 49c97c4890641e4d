"""A net as the simulator of a study."""

import pytest

import simcouple as sc
from nets import agrees, simulate
from simcouple_adapters.petri import Net


@pytest.fixture
def paper(project):
    project.cli("init", "petri")
    return project


def test_the_papers_net_has_its_exact_value_at_equal_rates(paper):
    assert agrees(simulate(paper.folder / "net.toml", precision=0.01), "outside", 0.7317)


def test_the_demo_ends_near_the_exact_optimum(paper):
    paper.edit("study.toml", "[run]", '[run]\nmode = "sync"\nbatch = 2')
    *_, found, optimum = paper.script("exact.py").splitlines()
    assert optimum.split()[-2:] == ["0.9605", "0.7040"]
    assert float(found.split()[-1]) < 0.7317


def test_ranges_and_comments_keep_the_cache_and_logic_does_not(paper):
    paper.edit("study.toml", "[run]", "horizon = 50\n[[start]]\n[run]")
    assert paper.run(evaluations=1).simulated == 1
    paper.edit("net.toml", "high = 1001, default = 50 }\n", "high = 500, default = 50 } # less\n")
    assert paper.run(evaluations=1).cached == 1
    paper.edit("net.toml", "#P > 70", "#P > 60")
    assert paper.run(evaluations=1).simulated == 1


def test_a_mistake_names_the_nets_file_and_key(paper):
    paper.edit("net.toml", "1 / Tdrain", "1 / Tdrian")
    printed = paper.cli("run", "study.toml", status=2).stderr
    assert "net.toml: transitions.Drain.delay: the name 'Tdrian' is undefined" in printed


def test_a_study_cannot_set_a_parameter_that_the_net_lacks(paper):
    paper.edit("study.toml", "[run]", "[parameters]\nTsorce = 3\n[run]")
    assert "Did you mean 'Tsource'" in paper.cli("run", "study.toml", status=2).stderr


def test_the_production_line_loses_what_too_few_mills_cannot_make(project):
    project.cli("init", "production-line")
    one, three = (project.json("eval", "--set", f"mills={n}")["outputs"] for n in (1, 3))
    assert one["lead_time"] > 3 * three["lead_time"]
    assert one["profit"] < three["profit"]


def test_a_net_built_in_python_is_optimized():
    net = Net()
    net.parameter("servers", sc.Integer(3, 7))
    net.place("Queue")
    net.timed("Arrive", "exponential(0.5)", outputs="Queue")
    net.timed("Serve", "exponential(1)", inputs="Queue", servers="servers")
    net.measure("cost", "3 * #Queue + servers")
    result = sc.optimize({"name": "petri", "net": net, "precision": 0.01}, optimizer="grid")
    assert result.best.params == {"servers": 4}
    assert result.best.errors["cost"] > 0
