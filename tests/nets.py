"""Helpers that run a Petri net in the test's own process."""

import tomllib
from textwrap import dedent

import simpy

import simcouple as sc
from simcouple_adapters.petri import Net
from simcouple_adapters.petri.simulator import Petri


def net_of(net):
    return Net(**tomllib.loads(dedent(net))) if isinstance(net, str) else net


def simulate(net, seed=1, params=None, **options):
    simulator = Petri(net=net_of(net), **options)
    space = sc.Space({**simulator.parameters(), **(params or {})})
    simulator.check(space)
    outcome = sc.Outcome.of(simulator.simulate(sc.Run(space.typical(), seed, "", "", "", "")))
    assert outcome.status == "ok", outcome.failure
    return outcome


def agrees(outcome, name, exact):
    """Return whether an estimate is precise, and within four standard errors of `exact`."""
    error = outcome.errors[name]
    return abs(outcome.outputs[name] - exact) <= 4 * error + 1e-12 and error <= 0.05 * abs(exact)


def firing_times(net, transition, until=20, seed=1):
    """Return when a transition fires, in a net whose delays are multiples of 0.25."""
    env = simpy.Environment()
    running, times = net_of(net).start(env, seed), []
    for quarter in range(4 * until):
        env.run(quarter / 4 + 0.1)
        times += [quarter / 4] * (running.count(transition) - len(times))
    return times


def run_until(net, until=100, seed=1, **params):
    env = simpy.Environment()
    running = net_of(net).start(env, seed, **params)
    env.run(until)
    return running
