"""Queues whose steady state is known exactly, as nets. The tests use them too."""

import math
from typing import NamedTuple

from simcouple_adapters.petri import Net


class Case(NamedTuple):
    net: Net
    exact: dict[str, float]


def _queue(arrival: float, service: str, capacity: int | None = None, servers: int = 1) -> Net:
    net = Net()
    net.place("Queue", capacity=capacity)
    net.timed("Arrive", f"exponential({1 / arrival})", outputs=["Queue"])
    net.timed("Serve", service, inputs=["Queue"], servers=servers)
    net.measure("length", "#Queue")
    return net


def mm1k(load: float = 0.9, room: int = 8) -> Case:
    net = _queue(load, "exponential(1)", capacity=room)
    net.measure("full", f"#Queue == {room}")
    net.measure("throughput", "#Serve")
    shares = [load**n * (1 - load) / (1 - load ** (room + 1)) for n in range(room + 1)]
    length = sum(n * share for n, share in enumerate(shares))
    return Case(net, {"length": length, "full": shares[-1], "throughput": 1 - shares[0]})


def mmc(offered: float = 2.1, servers: int = 3) -> Case:
    """By Erlang's C formula."""
    net = _queue(offered, "exponential(1)", servers=servers)
    net.measure("must_wait", f"#Queue >= {servers}")
    waiting = offered**servers / math.factorial(servers) * servers / (servers - offered)
    must_wait = waiting / (waiting + sum(offered**n / math.factorial(n) for n in range(servers)))
    length = offered + must_wait * offered / (servers - offered)
    return Case(net, {"length": length, "must_wait": must_wait})


def md1(load: float = 0.7) -> Case:
    """By the formula of Pollaczek and Khinchine."""
    net = _queue(load, "deterministic(1)")
    net.measure("sojourn", "mean(#Queue) / mean(#Serve)")
    length = load + load**2 / (2 * (1 - load))
    return Case(net, {"length": length, "sojourn": length / load})


def priority_queue() -> Case:
    """Two classes share a place, and service is not preempted. By Cobham's formula."""
    rates, services = {"urgent": 0.4, "routine": 0.2}, {"urgent": 0.5, "routine": 1.5}
    net = Net()
    net.record("Job", kind="string", work="real")
    net.place("Queue", "Job", order="random")
    net.place("Server", "Job", capacity=1)
    residual = sum(rates[kind] * services[kind] ** 2 for kind in rates)
    exact, ahead = {}, 0.0
    for priority, kind in ((2, "urgent"), (1, "routine")):
        job, present = f'new({{kind = "{kind}", work = {services[kind]}}})', f"Present_{kind}"
        guard, gap = f'job.kind == "{kind}"', f"exponential({1 / rates[kind]})"
        net.place(present)
        net.timed(f"Arrive_{kind}", gap, outputs={"Queue": job, present: 1})
        arcs = {"inputs": {"Queue": "job"}, "outputs": {"Server": "job"}}
        net.immediate(f"Start_{kind}", priority=priority, guard=guard, **arcs)
        served = {"Server": "job", present: 1}
        net.timed(f"Serve_{kind}", "exponential(job.work)", guard=guard, inputs=served)
        net.measure(kind, f"#{present}")
        load = ahead + rates[kind] * services[kind]
        wait = residual / ((1 - ahead) * (1 - load))
        exact[kind], ahead = rates[kind] * (wait + services[kind]), load
    return Case(net, exact)


def closed_network(users: int = 8) -> Case:
    """Terminals, a processor and a disk. By mean value analysis."""
    net = Net()
    net.place("Thinking", tokens=users)
    for name in ("Cpu", "Done", "Disk"):
        net.place(name)
    net.timed("Submit", "exponential(20)", servers="infinite", inputs="Thinking", outputs="Cpu")
    net.timed("Compute", "exponential(0.5)", inputs="Cpu", outputs="Done")
    net.immediate("Read", weight=3, inputs="Done", outputs="Disk")
    net.immediate("Reply", weight=1, inputs="Done", outputs="Thinking")
    net.timed("Seek", "exponential(1)", inputs="Disk", outputs="Cpu")
    net.measure("throughput", "#Reply")
    net.measure("at_disk", "#Disk")
    demands, lengths, throughput = (4 * 0.5, 3 * 1.0), [0.0, 0.0], 0.0
    for n in range(1, users + 1):
        times = [demand * (1 + length) for demand, length in zip(demands, lengths, strict=True)]
        throughput = n / (20 + sum(times))
        lengths = [throughput * time for time in times]
    return Case(net, {"throughput": throughput, "at_disk": lengths[1]})


CASES = {
    "M/M/1/K": mm1k,
    "M/M/c": mmc,
    "M/D/1": md1,
    "priority queue": priority_queue,
    "closed network": closed_network,
}
