"""The firing semantics that the manual states, on nets whose course is known."""

import pytest
import simpy

import simcouple as sc
from nets import firing_times, run_until, simulate
from simcouple_adapters.petri import Net


def jobs(order="fifo", tokens="3, 1, 2", **keys):
    net = Net()
    net.place("Jobs", "int", tokens=tokens, order=order)
    net.timed("Work", "x", inputs={"Jobs": "x"}, **keys)
    return net


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({}, [3, 4, 6]),
        ({"order": "lifo"}, [2, 3, 6]),
        ({"order": "random", "take_first": True}, [3, 4, 6]),
        ({"servers": 2}, [1, 3, 3]),
        ({"servers": "infinite"}, [1, 2, 3]),
        ({"guard": "x != 1"}, [3]),
        ({"guard": "x != 1", "order": "random", "take_first": True}, [3, 5]),
        ({"guard": "x != 1", "order": "random", "servers": "infinite"}, [2, 3]),
    ],
)
def test_order_servers_and_guards_decide_which_token_is_served(keys, times):
    assert firing_times(jobs(**keys), "Work") == times


def test_a_random_place_offers_each_token():
    assert {firing_times(jobs("random"), "Work", 4, seed)[0] for seed in range(30)} == {1, 2, 3}


def paused_from_2_to_5(net):
    net.place("Before", tokens=1)
    net.place("Pause")
    net.timed("Stop", 2, inputs="Before", outputs="Pause")
    net.timed("Go", 3, inputs="Pause")
    return net


@pytest.mark.parametrize(
    ("memory", "servers", "times"),
    [
        ("restart", 1, [8, 9, 13]),
        ("resume", 1, [6, 7, 11]),
        ("restart", "infinite", [1, 8, 9]),
        ("resume", "infinite", [1, 6, 7]),
    ],
)
def test_a_disabled_clock_restarts_or_resumes(memory, servers, times):
    net = jobs(tokens="3, 1, 4", inhibitors="Pause", memory=memory, servers=servers)
    assert firing_times(paused_from_2_to_5(net), "Work") == times


def test_a_clock_dies_with_its_token():
    net = jobs(tokens="5, 1")
    net.place("Once", tokens=1)
    net.timed("Steal", 2, inputs={"Jobs": "x", "Once": 1})
    assert firing_times(net, "Work") == [3]


def test_a_clock_survives_the_loss_of_another_token():
    net = jobs("random", tokens="5, 9", servers="infinite")
    net.timed("Steal", 2, inputs={"Jobs": "x"}, guard="x == 9")
    assert firing_times(net, "Work") == [5]


def test_disabling_for_no_time_at_all_restarts_a_clock():
    net = """
    places = { A = { tokens = 1 }, B = {}, Once = { tokens = 1 } }
    transitions.Slow = { delay = 5, inputs = "A" }
    transitions.Borrow = { delay = 2, inputs = ["A", "Once"], outputs = "B" }
    transitions.Return = { inputs = "B", outputs = "A" }
    """
    assert firing_times(net, "Slow") == [7]


def test_taking_and_returning_a_token_in_one_firing_does_not():
    net = """
    places.A.tokens = 1
    transitions.Slow = { delay = 5, inputs = "A" }
    transitions.Look = { delay = 2, inputs = "A", outputs = "A" }
    """
    assert firing_times(net, "Slow") == [5]


def test_a_full_place_disables_unless_the_firing_makes_room():
    net = """
    places = { Full = { capacity = 2 } }
    transitions.Fill = { delay = 1, outputs = "Full" }
    transitions.Stir = { delay = 4, inputs = "Full", outputs = "Full" }
    """
    assert firing_times(net, "Fill") == [1, 2]
    assert firing_times(net, "Stir", 10) == [5, 9]


def test_priority_comes_before_weight():
    running = run_until("""
    places.A.tokens = 4000
    transitions.Low = { inputs = "A", weight = 1000 }
    transitions.Often = { inputs = "A", priority = 2, weight = 7 }
    transitions.Seldom = { inputs = "A", priority = 2, weight = 3 }
    transitions.Never = { inputs = "A", priority = 3, weight = 0 }
    """)
    assert running.count("Low") == running.count("Never") == 0
    assert running.count("Often") == pytest.approx(2800, abs=120)


def test_a_weight_can_depend_on_the_token():
    running = run_until("""
    places.A = { type = "real", tokens = "2000'new(0.25), 500'new(0)" }
    transitions.Fail = { inputs.A = "p", weight = "p" }
    transitions.Pass = { inputs.A = "p", weight = "1 - p" }
    """)
    assert running.count("Fail") == pytest.approx(500, abs=80)
    assert running.count("A") == 0


def test_a_lower_priority_fires_when_the_higher_finds_no_token():
    running = run_until("""
    places.A = { type = "int", tokens = "1, 2, 1, 2, 2" }
    transitions.Even = { inputs.A = "x", guard = "x % 2 == 0", priority = 2 }
    transitions.Rest = { inputs.A = "x" }
    """)
    assert (running.count("Even"), running.count("Rest")) == (3, 2)


def test_a_guard_on_token_and_marking_is_looked_at_again():
    net = """
    places = { A = { type = "int", tokens = "4, 2", order = "random" }, Level = {} }
    transitions.Rise = { delay = 1, outputs = "Level" }
    transitions.Go = { inputs.A = "x", guard = "x <= #Level" }
    """
    assert firing_times(net, "Go") == [2, 4]


def test_arcs_count_by_the_marking_before_the_firing():
    running = run_until("""
    places = { A = { tokens = 7 }, B = {} }
    transitions.Flush = { delay = 1, guard = "#A > 0", inputs.A = "#A", outputs.B = "2 * #A" }
    """)
    assert (running.count("A"), running.count("B"), running.count("Flush")) == (0, 14, 1)


def test_a_batch_keeps_each_members_value():
    net = jobs(tokens=[])
    net.place("Waiting", "int", tokens="1, 2, 3, 4")
    net.immediate("Batch", inputs={"Waiting": "3'x"}, outputs={"Jobs": "x"})
    assert firing_times(net, "Work") == [1, 3, 6]


@pytest.mark.parametrize("guard", ["a.id == b", "a.id - b == 0"], ids=["indexed", "searched"])
@pytest.mark.parametrize("timing", [{}, {"delay": 1}, {"delay": 1, "servers": "infinite"}])
def test_a_join_pairs_matching_tokens(guard, timing):
    net = jobs("random", tokens=[], servers="infinite")
    net.record("Order", id="int")
    net.place("Orders", "Order", tokens="{id = 3}, {id = 5}, {id = 8}", order="random")
    net.place("Parts", "int", tokens="8, 4, 3, 3", order="random")
    arcs = {"inputs": {"Orders": "a", "Parts": "b"}, "outputs": {"Jobs": "a.id + b"}}
    if timing:
        net.timed("Join", guard=guard, **arcs, **timing)
    else:
        net.immediate("Join", guard=guard, **arcs)
    assert [run_until(net).count(name) for name in ("Orders", "Parts", "Join")] == [1, 2, 2]
    assert [time // 5 for time in firing_times(net, "Work")] == [1, 3]


def test_one_variable_on_two_arcs_means_equal_tokens():
    running = run_until("""
    places.A = { type = "string", tokens = '"x", "y", "z"', order = "random" }
    places.B = { type = "string", tokens = '"z", "w", "x"', order = "random" }
    transitions.Match = { inputs = { A = "s", B = "s" } }
    """)
    assert running.count("Match") == 2


def test_an_update_changes_one_nested_field_of_a_copy():
    net = """
    types.Size = { width = "real", height = "real" }
    types.Box = { size = "Size", fragile = "bool" }
    places.A = { type = "Box", tokens = "{size.width = 2, size.height = 3, fragile = true}" }
    places.B = { type = "Box" }
    transitions.Grow = { inputs.A = "b", outputs.B = ["b(size.width = 2 * b.size.width)", "b"] }
    [transitions.Paint]
    delay = "b.size.width * b.size.height"
    inputs.B = "b"
    guard = "b.fragile"
    """
    assert firing_times(net, "Paint") == [12, 18]


def test_a_transition_keeps_its_random_numbers_when_the_rest_changes():
    def arrivals(seed, service, extra):
        net = Net()
        net.place("Queue")
        if extra:
            net.timed("Noise", "exponential(0.1)")
        net.timed("Arrive", "exponential(1)", outputs="Queue")
        net.timed("Serve", service, inputs="Queue")
        return firing_times(net, "Arrive", seed=seed)

    assert arrivals(1, "exponential(0.5)", False) == arrivals(1, "weibull(3, 2)", True)
    assert arrivals(1, 1, False) != arrivals(2, 1, False)


def test_common_seeds_make_a_difference_far_less_noisy():
    net = """
    parameters.mean = 0.7
    places.Q = {}
    transitions.Arrive = { delay = "exponential(1)", outputs = "Q" }
    transitions.Serve = { delay = "exponential(mean)", inputs = "Q" }
    measures.length = "#Q"
    """

    def gap(seed, other):
        slow = simulate(net, seed, {"mean": 0.72}, horizon=2000).outputs["length"]
        return slow - simulate(net, other, horizon=2000).outputs["length"]

    common, apart = ([gap(seed, seed + shift) for seed in range(1, 9)] for shift in (0, 100))
    assert min(common) > 0 > min(apart)


def test_a_net_shares_an_environment_with_other_processes():
    net = jobs(tokens=[])
    net.place("Full", tokens=1, capacity=1)
    env = simpy.Environment(initial_time=100)
    running, seen = net.start(env), []

    def customer():
        for _ in range(3):
            yield env.timeout(2)
            running.put("Jobs", 3)
            seen.append(running.count("Jobs"))

    env.process(customer())
    env.run()
    assert (seen, env.now, running.count("Work")) == ([1, 2, 2], 111, 3)
    assert not running.put("Full")
    with pytest.raises(sc.InputError, match="not of type int"):
        running.put("Jobs", "three")
