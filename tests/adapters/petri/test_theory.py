"""The engine against closed forms, SciPy, and Markov chains solved by brute force."""

import itertools
import random

import numpy as np
import pytest
from scipy import stats

from nets import agrees, simulate
from petri_theory import CASES
from simcouple_adapters.petri import Net


@pytest.mark.parametrize("name", CASES)
def test_a_queue_agrees_with_theory_to_the_default_precision(name):
    case = CASES[name]()
    outcome = simulate(case.net)
    for measure, exact in case.exact.items():
        assert agrees(outcome, measure, exact), measure
        assert 1.96 * outcome.errors[measure] <= 0.02 * outcome.outputs[measure]


@pytest.mark.parametrize("varying", ["", " + 0 * #Busy"], ids=["fixed", "varying"])
@pytest.mark.parametrize(
    ("delay", "reference"),
    [
        ("exponential(2{})", stats.expon(scale=2)),
        ("uniform(1, 4{})", stats.uniform(1, 3)),
        ("discrete_uniform(1, 4{})", stats.randint(1, 5)),
        ("triangular(1, 2, 6{})", stats.triang(0.2, 1, 5)),
        ("normal(1, 2{})", stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("lognormal(0.5, 0.7{})", stats.lognorm(0.7, scale=np.exp(0.5))),
        ("weibull(3, 1.5{})", stats.weibull_min(1.5, scale=3)),
    ],
)
def test_a_delay_has_its_distribution(delay, reference, varying):
    net = Net()
    net.place("Busy", tokens=4000)
    if varying:
        net.place("Jobs", "real", tokens="4000'new(0)")
        net.timed("End", delay.format(" + x"), inputs={"Busy": 1, "Jobs": "x"}, servers="infinite")
    else:
        net.timed("End", delay.format(""), inputs=["Busy"], servers="infinite")
    net.measure("ended", "#End / 4000", "cumulative")
    series = simulate(net, horizon=8, series=32, allow_deadlock=True).series["ended"]
    assert np.abs(series.values - reference.cdf(series.times)).max() < 0.03


def test_the_mean_of_an_exponential_follows_the_marking():
    net = Net()
    net.place("Calls")
    net.timed("Begin", "exponential(1 / 3)", outputs=["Calls"])
    net.timed("End", "exponential(1 / #Calls)", inputs=["Calls"])
    net.measure("idle", "#Calls == 0")
    assert agrees(simulate(net, precision=0.05), "idle", np.exp(-3))


def test_preempted_work_that_resumes_is_conserved():
    def busy(memory):
        net = Net()
        net.place("Jobs", tokens=1)
        net.place("Down")
        net.timed("Break", "exponential(1)", outputs=["Down"], inhibitors=["Down"])
        net.timed("Mend", "exponential(1)", inputs=["Down"])
        net.timed("Work", 2, inputs="Jobs", outputs="Jobs", inhibitors="Down", memory=memory)
        net.measure("done", "#Work")
        return simulate(net)

    assert agrees(busy("resume"), "done", 0.25)
    assert agrees(busy("restart"), "done", 1 / (2 * (np.exp(2) - 1)))


PLACES, ROOM = 3, 3


def random_moves(seed):
    """Pairs of what a transition takes and gives, with its rate, servers and inhibitor."""
    rng = random.Random(seed)
    unit = np.eye(PLACES, dtype=int)
    # Every place is fed and drained, so every marking is reached.
    plain = [(0 * row, row) for row in unit] + [(row, 0 * row) for row in unit]
    moves = [(take, give, rng.uniform(0.3, 1), 1, None) for take, give in plain]
    for _ in range(5):
        take, give = (rng.choice(unit) * rng.randint(1, 2) + rng.choice([0, *unit]) for _ in "ab")
        inhibitor = rng.choice([None, *range(PLACES)])
        moves.append((take, give, rng.uniform(0.5, 3), rng.choice([1, 2, "infinite"]), inhibitor))
    return moves


def chain_means(moves):
    markings = list(itertools.product(range(ROOM + 1), repeat=PLACES))
    rates = np.zeros((len(markings), len(markings)))
    for (row, marking), move in itertools.product(enumerate(np.array(markings)), moves):
        take, give, rate, servers, inhibitor = move
        after = marking - take + give
        if (marking >= take).all() and after.max() <= ROOM:
            degree = min(marking[take > 0] // take[take > 0], default=1)
            if inhibitor is None or marking[inhibitor] < 2:
                busy = degree if servers == "infinite" else min(degree, servers)
                rates[row, markings.index(tuple(after))] += rate * busy
    equations = np.vstack([(rates - np.diag(rates.sum(1))).T, np.ones(len(markings))])
    return np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0] @ markings


@pytest.mark.parametrize("order", [None, "fifo", "lifo", "random"])
@pytest.mark.parametrize("seed", range(3))
def test_a_random_net_agrees_with_its_markov_chain(seed, order):
    """Colours that change nothing force the same net through binding and reserving."""
    moves, net = random_moves(seed), Net()
    for place in range(PLACES):
        net.place(f"P{place}", order and "real", capacity=ROOM, order=order or "fifo")
        net.measure(f"m{place}", f"#P{place}")
    for index, (take, give, rate, servers, inhibitor) in enumerate(moves):
        inputs = {f"P{p}": f"{n}'x{p}" if order else n for p, n in enumerate(take) if n}
        outputs = {f"P{p}": f"{n}'new(1)" if order else n for p, n in enumerate(give) if n}
        scale = f"x{take.argmax()}" if order and inputs else "1"
        net.timed(
            f"T{index}",
            f"exponential({scale} / {rate})",
            inputs=inputs,
            outputs=outputs,
            servers=servers,
            inhibitors={} if inhibitor is None else {f"P{inhibitor}": 2},
        )
    outcome = simulate(net, seed)
    for place, exact in enumerate(chain_means(moves)):
        assert agrees(outcome, f"m{place}", exact)
