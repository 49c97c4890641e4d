"""Nets, each with the plain SimPy model that one would write for it by hand.

A hand-written model returns its firings and its measure. It keeps the same statistic as the net.
"""

import random

import simpy

from simcouple_adapters.petri import Net


class Average:
    """A level's average over time."""

    def __init__(self, env: simpy.Environment, level: float = 0) -> None:
        self.env, self.level, self.area, self.since = env, level, 0.0, 0.0

    def set(self, level: float) -> None:
        now = self.env.now
        self.area += self.level * (now - self.since)
        self.level, self.since = level, now


def balance() -> Net:
    """The net of Bodenstein and Zimmermann, at equal rates."""
    net = Net()
    net.place("P")
    net.timed("Source", "exponential(1)", outputs=["P"])
    net.timed("Drain", "exponential(1)", inputs=["P"], guard="#P > 30")
    net.immediate("Overflow", inputs=["P"], guard="#P > 70")
    net.measure("value", "#P < 40 || #P > 50")
    return net


def balance_by_hand(horizon: float) -> tuple[int, float]:
    env, rng = simpy.Environment(), random.Random(1)
    outside, filled = Average(env, 1), env.event()
    tokens = firings = 0

    def source():
        nonlocal tokens, firings
        while True:
            yield env.timeout(rng.expovariate(1))
            tokens += 1
            firings += 1
            if tokens > 70:
                tokens -= 1
                firings += 1
            outside.set(tokens < 40 or tokens > 50)
            if tokens > 30 and not filled.triggered:
                filled.succeed()

    def drain():
        nonlocal tokens, firings, filled
        while True:
            if tokens <= 30:
                filled = env.event()
                yield filled
            yield env.timeout(rng.expovariate(1))
            tokens -= 1
            firings += 1
            outside.set(tokens < 40 or tokens > 50)

    env.process(source())
    env.process(drain())
    env.run(horizon)
    return firings, outside.area / horizon


def ring(stations: int = 10, jobs: int = 30, coloured: bool = False) -> Net:
    """Jobs go round a ring of single servers. A coloured job carries its own mean service time."""
    net = Net()
    each = jobs // stations
    for i in range(stations):
        here, there = f"Q{i}", f"Q{(i + 1) % stations}"
        if coloured:
            net.place(here, "real", tokens=f"{each // 3}'new(2), {each - each // 3}'new(0.5)")
            net.timed(f"S{i}", "exponential(job)", inputs={here: "job"}, outputs={there: "job"})
        else:
            net.place(here, tokens=each)
            net.timed(f"S{i}", "exponential(1)", inputs=[here], outputs=[there])
    net.measure("value", "#Q0 > 0")
    return net


def ring_by_hand(horizon: float, coloured: bool = False) -> tuple[int, float]:
    env, rng = simpy.Environment(), random.Random(1)
    queues = [simpy.Store(env) for _ in range(10)]
    firings, busy = 0, 0.0

    def server(i):
        nonlocal firings, busy
        while True:
            job = yield queues[i].get()
            service = rng.expovariate(1 / job)
            yield env.timeout(service)
            queues[(i + 1) % 10].put(job)
            firings += 1
            if i == 0:
                busy += service

    for i, queue in enumerate(queues):
        queue.items += [2, 0.5, 0.5] if coloured else [1, 1, 1]
        env.process(server(i))
    env.run(horizon)
    return firings, busy / horizon


def workshop() -> Net:
    """Two products on three machines, then a test that sends some back. Half is immediate."""
    net = Net()
    net.record("Part", work="real", faulty="real")
    net.place("Queue", "Part")
    net.place("Machines", "Part", capacity=3, order="random")
    net.place("Test", "Part")
    net.timed("A", "exponential(3)", outputs={"Queue": "new({work = 3, faulty = 0.05})"})
    net.timed("B", "exponential(9)", outputs={"Queue": "new({work = 8, faulty = 0.2})"})
    net.immediate("Load", inputs={"Queue": "p"}, outputs={"Machines": "p"})
    net.timed(
        "Work",
        "uniform(0.5 * p.work, 1.5 * p.work)",
        servers="infinite",
        inputs={"Machines": "p"},
        outputs={"Test": "p"},
    )
    net.immediate("Pass", weight="1 - p.faulty", inputs={"Test": "p"})
    rework = {"Queue": "p(work = p.work / 2)"}
    net.immediate("Fail", weight="p.faulty", inputs={"Test": "p"}, outputs=rework)
    net.measure("value", "#Machines")
    return net


def workshop_by_hand(horizon: float) -> tuple[int, float]:
    env, rng = simpy.Environment(), random.Random(1)
    machines, in_use = simpy.Resource(env, 3), Average(env)
    firings = 0

    def part(work, faulty):
        nonlocal firings
        while True:
            with machines.request() as turn:
                yield turn
                in_use.set(in_use.level + 1)
                yield env.timeout(rng.uniform(0.5 * work, 1.5 * work))
                in_use.set(in_use.level - 1)
            firings += 3
            if rng.random() >= faulty:
                return
            work /= 2

    def source(every, work, faulty):
        nonlocal firings
        while True:
            yield env.timeout(rng.expovariate(1 / every))
            firings += 1
            env.process(part(work, faulty))

    env.process(source(3, 3, 0.05))
    env.process(source(9, 8, 0.2))
    env.run(horizon)
    return firings, in_use.area / horizon
