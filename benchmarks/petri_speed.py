"""The Petri engine beside hand-written SimPy, and as nets, markings and horizons grow.

The engine is timed through the simulator, with compiling the net and sampling its measure. The
two sides of each comparison take turns, and the quickest of their runs counts. Both print their
measure, which shows that they simulate the same system.
"""

import json
import time
from collections.abc import Callable
from functools import partial

import petri_models as models
import simcouple as sc
from measuring import arguments, in_child, verdict
from simcouple_adapters.petri import Net
from simcouple_adapters.petri.simulator import Petri

Model = Callable[[], tuple[float, float]]


def engine(net: Net, horizon: float) -> Model:
    net.measure("firings", " + ".join(f"#{name}" for name in net.transitions), "cumulative")
    simulator = Petri(net=net, horizon=horizon)

    def run() -> tuple[float, float]:
        outputs = sc.Outcome.of(simulator.simulate(sc.Run({}, 1, "", "", "", ""))).outputs
        return outputs["firings"], outputs["value"]

    return run


def race(contestants: list[Model], repeats: int) -> list[tuple[float, float]]:
    """For each: microseconds of CPU for a firing, and its measure."""
    best = [(float("inf"), 0.0)] * len(contestants)
    for _ in range(repeats):
        for index, model in enumerate(contestants):
            began = time.process_time()
            firings, value = model()
            best[index] = min(best[index], (1e6 * (time.process_time() - began) / firings, value))
    return best


def against_simpy(firings: float, repeats: int) -> None:
    print("net               SimPy, us  measure   engine, us  measure   speed-up")
    for name, net, by_hand, rate in (
        ("paper's", models.balance(), models.balance_by_hand, 2),
        ("ring", models.ring(), models.ring_by_hand, 7.7),
        (
            "coloured ring",
            models.ring(coloured=True),
            partial(models.ring_by_hand, coloured=True),
            7,
        ),
        ("workshop", models.workshop(), models.workshop_by_hand, 1.9),
    ):
        horizon = firings / rate
        theirs, ours = race([partial(by_hand, horizon), engine(net, horizon)], repeats)
        ratio = theirs[0] / ours[0]
        print(
            f"{name:17} {theirs[0]:9.2f} {theirs[1]:8.3f} {ours[0]:12.2f} {ours[1]:8.3f} "
            f"{ratio:10.2f}  target 1: {verdict(ratio >= 1)}; aim 2: {verdict(ratio >= 2)}"
        )


def growth(firings: float, repeats: int) -> None:
    for coloured in (False, True):
        ring = partial(models.ring, coloured=coloured)
        sizes = [(10, 30), (100, 300), (10, 300), (10, 3000)]
        nets = [engine(ring(stations, jobs), firings / stations) for stations, jobs in sizes]
        base, large, full, fuller = (cost for cost, _ in race(nets, repeats))
        for what, ratio in (
            ("10 to 100 stations", large / base),
            ("30 to 300 tokens", full / base),
            ("300 to 3000 tokens", fuller / full),
        ):
            name = "coloured ring" if coloured else "ring"
            print(f"{name}, {what}: {ratio:.2f} times the cost; {verdict(ratio <= 1.3)}")


def memory(firings: float) -> None:
    short, long = (in_child(firings * factor)["megabytes"] for factor in (0.2, 20))
    print(
        f"workshop, 100 times the horizon: {short:.1f} to {long:.1f} MB; "
        f"{verdict(long < short + 1)}"
    )


def main() -> None:
    options = arguments(__doc__)
    if options.child:
        engine(models.workshop(), float(options.child[0]) / 1.9)()
        with open("/proc/self/status") as status:
            peak = next(line for line in status if line.startswith("VmHWM"))
        print(json.dumps({"megabytes": int(peak.split()[1]) / 1024}))
        return
    firings, repeats = (30_000, 1) if options.quick else (500_000, 5)
    against_simpy(firings, repeats)
    growth(firings, repeats)
    memory(firings)


if __name__ == "__main__":
    main()
