"""Each mistake ends promptly, and its message says where it is."""

import pytest

import simcouple as sc
from nets import simulate

BASE = """
parameters = { rate = 2.0, n = { low = 1, high = 3 } }
types.Job = { size = "int", name = "string" }
places = { Plain = { tokens = 1 }, Jobs = { type = "Job" }, Numbers = { type = "int" } }
measures.m = "#Plain"
[transitions.T]
"""


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ('delay = "exponential(1 / rat)"', "T.delay", "'rat' is undefined. Did you mean 'rate'"),
        ('delay = "gamma(1, 2)"', "T.delay", "'gamma' is not supported"),
        ('delay = "uniform(1)"', "T.delay", "uniform(low, high)"),
        ('guard = "#Plane > 0"', "T.guard", "Did you mean 'Plain'"),
        ('guard = "Plain > 0"', "T.guard", "write #Plain"),
        ('guard = "1 < #Plain < 3"', "T.guard", "do not chain"),
        ('guard = "#T > 3"', "T.guard", "cannot depend on a transition's firings"),
        ("guard = \"__import__('os')\"", "T.guard", "not a function"),
        ('inputs = "Job"', "T.inputs.Job", "Did you mean 'Jobs'"),
        ('inputs.Plain = "x"', "T.inputs.Plain", "has no type"),
        ('inputs.Plain = "n"', "T", 'type = "int"'),
        ('inputs.Jobs = "j"\nguard = "j.sise > 1"', "T.guard", "Did you mean 'size'"),
        ('inputs.Jobs = "j"\nguard = "j.name > 1"', "T.guard", "type mismatch"),
        ('inputs.Jobs = "j"\noutputs.Numbers = "j"', "T.outputs.Numbers", "int is needed, not Job"),
        ('outputs.Jobs = "new({size = 1.5})"', "T.outputs.Jobs", "floor()"),
        ('outputs.Jobs = "j"', "T.outputs.Jobs", "'j' is undefined"),
        ('outputs = "Numbers"', "T.outputs.Numbers", "say which"),
        ("delay = 1\npriority = 2", "T.priority", "immediate"),
        ("dealy = 1", "T.dealy", "Did you mean 'delay'"),
        ('[definitions]\na = "b"\nb = "a"', "definitions.", "depends on itself"),
    ],
)
def test_a_mistake_is_refused_before_any_run(keys, key, words):
    with pytest.raises(sc.InputError) as caught:
        simulate(BASE + keys)
    assert key in caught.value.key
    assert words in caught.value.message


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ('inputs = "Plain"\noutputs = "Plain"', {}, "endless loop at time 0: T keep"),
        ('delay = 0\ninputs = "Plain"\noutputs = "Plain"', {}, "endless loop at time 0: T keep"),
        ('delay = 3\ninputs = "Plain"', {}, "deadlock at time 3: T is held up by #Plain = 0"),
        ('delay = 3\ninputs = "Plain"', {"horizon": 9}, "deadlock at time 3"),
        ('delay = 1\noutputs = "Plain"', {"token_limit": 500}, "Plain has grown past 500 tokens"),
        ('delay = 1\noutputs.Jobs = "1e15\'new({})"', {}, "Jobs has grown past 1,000,000"),
        ('delay = 1\noutputs.Plain = "#Plain"', {}, "Plain has grown past"),
        ('delay = "1 - rate"', {}, r"T: its delay is deterministic\(-1\)"),
        ('delay = "exponential(#Plain - 2)"', {}, r"T: its delay is exponential\(-1\)"),
        ('weight = "#Plain - 2"\n[transitions.U]', {}, "T: its weight is -1"),
        ('delay = 1\noutputs.Plain = "#Plain / 2"', {}, "T: a count is 0.5"),
        ("delay = 1", {"horizon": 1e9, "max_firings": 100}, "before the horizon"),
    ],
)
def test_a_run_that_goes_wrong_names_the_place_or_transition(keys, options, message):
    with pytest.raises(sc.SimulationError, match=message):
        simulate(BASE + keys, **options)


def test_a_queue_that_cannot_keep_up_is_advised_a_horizon():
    net = """
    places.Q = {}
    transitions.Arrive = { delay = "exponential(1)", outputs = "Q" }
    transitions.Serve = { delay = "exponential(1.1)", inputs = "Q" }
    measures = { served = "#Serve", length = "#Q" }
    """
    with pytest.raises(sc.SimulationError, match=r"length keeps rising.*Set a horizon"):
        simulate(net)
    assert simulate(net, measures=["served"]).outputs["served"] == pytest.approx(1 / 1.1, rel=0.04)


def test_a_cumulative_measure_needs_a_horizon():
    with pytest.raises(sc.InputError, match=r"total is cumulative.*Set a horizon"):
        simulate(BASE + 'delay = 1\n[measures.total]\nexpression = "#T"\nkind = "cumulative"')


def test_an_undefined_measure_is_named():
    with pytest.raises(sc.SimulationError, match="the measure m is undefined"):
        simulate(BASE.replace('m = "#Plain"', 'm = "1 / #Jobs"') + "delay = 1", horizon=5)


def test_definitions_cannot_blow_up():
    doubling = "\n".join(f'd{n + 1} = "d{n} + d{n}"' for n in range(60))
    with pytest.raises(sc.InputError, match="more than 20000 parts"):
        simulate(f'{BASE}delay = 1\n[definitions]\nd0 = "#Plain"\n{doubling}')
