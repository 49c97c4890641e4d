"""CrowdNav's CPU: how much of it is SUMO's stepping, and how it compares with the thesis's way.

The network is Eichstaett's, if SIMCOUPLE_DATA names a folder with sumo/eichstaedt.net.xml.gz.
Each evaluation is a process of its own, and its CPU includes starting Python.
"""

import json
import math
import os
import tempfile
import time
from itertools import islice
from pathlib import Path
from statistics import fmean, stdev

import simcouple as sc
from measuring import arguments, cpu_seconds, in_child, verdict
from simcouple_adapters.crowdnav.router import Policy
from simcouple_adapters.crowdnav.simulator import CrowdNav

POLICY = {"route_randomization": 0.1, "data_freshness_threshold": 400, "rerouting_frequency": 40}


def evaluate(options, params, seed, prepared):
    import libsumo

    step, stepping = libsumo.simulationStep, []

    def timed_step():
        began = time.process_time()
        step()
        stepping.append((began, time.process_time()))

    libsumo.simulationStep = timed_step
    with tempfile.TemporaryDirectory() as folder:
        outputs = CrowdNav(**options).simulate(sc.Run(params, seed, folder, prepared, "", ""))
    own, others = time.process_time(), cpu_seconds() - time.process_time()
    warming = others if options.get("warm_cities", 1) else 0.0
    estimate = {"value": outputs["overhead"].value, "error": outputs["overhead"].error}
    steps = sum(end - began for began, end in stepping)
    costs = {"cpu": own + others - warming, "warming": warming, "stepping": steps / own}
    costs["driving"] = stepping and steps / (stepping[-1][1] - stepping[0][0])
    return estimate | costs | {"burn_in": outputs["burn_in"]}


def calls_about_ordinary_cars(simulator, prepared):
    """For each of their trips, and for each such car and tick."""
    import libsumo

    calls = []

    class Counted:
        def __getattr__(self, name):
            def call(car, *more, **named):
                if int(car) >= simulator._smart:
                    calls.append(name)
                return getattr(vehicle, name)(car, *more, **named)

            return call

    vehicle, libsumo.vehicle = libsumo.vehicle, Counted()
    with simulator._city(prepared, prepared, Policy(**POLICY), seed=1) as city:
        list(islice(city.overheads(), 100))
        ordinary = simulator.options.cars - simulator._smart
        return len(calls) / calls.count("add"), len(calls) / ordinary / city.now


def mean_of(runs, key):
    return fmean(run[key] for run in runs)


def main(quick):
    network = Path(os.environ.get("SIMCOUPLE_DATA", ""), "sumo/eichstaedt.net.xml.gz")
    city = {"network": str(network.absolute())} if network.exists() else {}
    city |= {"cars": 150, "trips": 50} if quick else {"trips": 1000}
    trips = city["trips"]
    print(f"Network: {network.name if network.exists() else 'the default grid'}")
    cold = {"warm_cities": 0, "burn_in": 2 * trips}
    ways = {
        "ours": ({}, POLICY, 2 if quick else 8),
        "thesis, over TraCI": (cold | {"backend": "traci"}, POLICY, 2 if quick else 3),
        "long cold run": (cold | {"trips": 8 * trips}, POLICY, 1),
        "ours, rerouting every 10 s": ({}, POLICY | {"rerouting_frequency": 10}, 1),
        "mesoscopic": ({"mesoscopic": True, "warm_cities": 1}, POLICY, 2),
    }
    runs = {name: [] for name in ways}
    with tempfile.TemporaryDirectory() as top:
        for model in ("micro", "meso"):
            Path(top, model).mkdir()
            CrowdNav(**city).prepare(Path(top, model))
        for seed in range(1, 9):  # In turn, since a shared machine's speed drifts.
            for name, (options, params, seeds) in ways.items():
                prepared = f"{top}/{'meso' if 'mesoscopic' in options else 'micro'}"
                if seed <= seeds:
                    runs[name].append(
                        in_child(json.dumps([city | options, params, seed, prepared]))
                    )
        per_trip, per_tick = calls_about_ordinary_cars(CrowdNav(**city), Path(top, "micro"))
        os.chdir(Path(top).parent)
    report(runs)
    print(f"Calls about an ordinary car: {per_trip:.1f} a trip, which is {per_tick:.3f} a tick")


def report(runs):
    print(f"{'':28}runs  overhead  stated error  scatter  burn-in   CPU  stepping")
    for name, own in runs.items():
        scatter = f"{stdev(run['value'] for run in own):.3f}" if own[1:] else ""
        stepping = f"{mean_of(own, 'stepping'):.1%}" if mean_of(own, "stepping") else ""
        print(
            f"{name:28}{len(own):4}{mean_of(own, 'value'):10.3f}{mean_of(own, 'error'):14.3f}"
            f"{scatter:>9}{mean_of(own, 'burn_in'):9.0f}{mean_of(own, 'cpu'):5.0f}s{stepping:>10}"
        )
    ours, thesis, (long,) = (runs[name] for name in list(runs)[:3])
    share = mean_of(ours, "stepping")
    print(f"SUMO's stepping: {share:.1%} of the CPU; at least 85%: {verdict(share >= 0.85)}")
    print(f"From the first step to the last: {mean_of(ours, 'driving'):.1%}")
    warming = sum(run["warming"] for run in ours)
    ratio = mean_of(ours, "cpu") / mean_of(thesis, "cpu")
    warmed = ratio + warming / len(ours) / mean_of(thesis, "cpu")
    print(f"CPU for as many trips: {ratio:.2f} of the thesis's, or {warmed:.2f} with the warming")
    equal = ratio * (mean_of(ours, "error") / mean_of(thesis, "error")) ** 2
    print(f"CPU for an equal stated error: {equal:.2f}; at most 0.5: {verdict(equal <= 0.5)}")
    inside = sum(
        abs(run["value"] - long["value"]) <= 1.96 * math.hypot(run["error"], long["error"])
        for run in ours
    )
    error = stdev(run["value"] for run in ours) / math.sqrt(len(ours))
    gap, reach = mean_of(ours, "value") - long["value"], 1.96 * math.hypot(error, long["error"])
    print(
        f"{inside} of {len(ours)} runs agree with the long one at 95%. Their mean is off by "
        f"{gap:.3f}, within {reach:.3f}: {verdict(abs(gap) <= reach)}"
    )


if __name__ == "__main__":
    options = arguments(__doc__)
    if options.child:
        print(json.dumps(evaluate(*json.loads(options.child[0]))))
    else:
        main(options.quick)
