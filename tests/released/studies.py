"""The studies in the released stores, and how to run each with whichever simcouple is imported.

They use public names only. A stored study must never change, nor may a file in `project` that it
reads: add a new one, with `since` set to the format of the release that first writes it.
"""

import re
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import build_plugin

HERE = Path(__file__).parent
PROJECT = HERE / "project"
STORES = HERE / "stores"
STORE = "study.db"

RELEASES = {"914c91e": 1, "03ac05c": 2}
"""Each release's commit, and the format of its stores."""


@dataclass(frozen=True)
class Case:
    """A study: the file `name.toml`, or else the `arguments` of `sc.optimize`."""

    name: str
    since: int = 1
    arguments: Callable[[], dict] | None = None
    tool: str | None = None
    """The program or package whose version is stored beside the results."""
    bound_to_python: bool = False
    """Whether its release gave it another cache key under each minor version of Python."""

    def run(self, folder, optimizer=None, **settings):
        """Run it in a copy of `project`. An `optimizer` is the name of one to use instead."""
        settings = {"store": folder / STORE, "workers": 1, "keep": "none"} | settings
        if self.arguments:
            replaced = {"optimizer": optimizer} if optimizer else {}
            with chdir(folder):
                return sc.optimize(**self.arguments() | replaced | settings)
        file = folder / f"{self.name}.toml"
        if optimizer:
            table = f'[optimizer]\nname = "{optimizer}"\n'
            file.write_bytes(re.sub(rb"\[optimizer]\n(.+\n)+", table.encode(), file.read_bytes()))
        return sc.run(file, **settings)


def on_benchmark(name, optimizer, shift, *, since=1, evaluations=4, **options):
    """A study of one optimizer. Its own `shift` keeps it from sharing results with the others."""

    def arguments():
        return {
            "simulator": {"name": "benchmark", "function": "sphere", "shift": shift} | options,
            "optimizer": optimizer() if callable(optimizer) else optimizer,
            "evaluations": evaluations,
        }

    return Case(f"optimizer-{name}", since, arguments)


def on_noise(name, optimizer, shift):
    return on_benchmark(name, optimizer, shift, since=2, evaluations=8, noise=0.1)


def smbo(**options):
    return {"name": "smbo", "initial": 3} | options


def instance(kind, spec):
    """A nested instance enters a study's identity with its folder, so all are built in the root."""
    with chdir("/"):
        return build_plugin(kind, spec)


def smbo_of_instances(surrogate, infills, searcher):
    return lambda: smbo(
        surrogate=instance(sc.Surrogate, surrogate),
        infill=[instance(sc.Infill, infill) for infill in infills],
        search=instance(sc.Searcher, searcher),
    )


def around_instance(outer, inner):
    return lambda: instance(
        sc.Optimizer, {"name": outer, "optimizer": instance(sc.Optimizer, inner)}
    )


def closure():
    def model(centre):
        return lambda x: (x - centre) ** 2

    space = {"x": sc.Real(0, 1)}
    return {"simulator": model(0.3), "space": space, "optimizer": "random", "evaluations": 2}


def net_instance():
    from simcouple_adapters.petri import Net

    net = Net()
    net.parameter("service", sc.Real(0.2, 0.8))
    net.place("Queue")
    net.timed("Arrive", "exponential(1)", outputs=["Queue"])
    net.timed("Serve", "exponential(service)", inputs=["Queue"], servers=2)
    net.measure("length", "#Queue")
    simulator = {"name": "petri", "net": net, "horizon": 50}
    return {"simulator": simulator, "optimizer": "random", "evaluations": 2}


def simulator_instance():
    from simcouple_adapters.benchmark.simulator import Benchmark

    return {"simulator": Benchmark(function="ackley"), "optimizer": "random", "evaluations": 2}


def lab(folder):
    """An ask-and-tell study."""
    space = {"heat": sc.Real(20, 90, step=5), "flour": sc.Choice(["rye", "wheat"])}
    return sc.Study(space, optimizer="lhs", evaluations=6, seed=2, store=folder / STORE)


KRIGING = {"name": "kriging", "kernel": "matern32"}
FOREST = {"name": "forest", "trees": 5}
LCB = {"name": "lcb", "deviations": 1.0}
INFILLS = ["bp", "ei", "ipi", LCB, "q-ei", "uncertainty"]
FEATURES = ["dataclass", "namedtuple", "enum", "fstring", "regex", "partial", "lambdas"]

# The class of an optimizer, and of each part that it is given as an instance, enters the identity.
OPTIMIZERS = [
    on_benchmark("annealing", {"name": "annealing", "temperature": 0.5}, 0.01),
    on_benchmark("auto", "auto", 0.02),
    on_benchmark("ea", "ea", 0.03),
    on_benchmark("grid", {"name": "grid", "levels": {"x1": 3, "x2": 2}}, 0.04),
    on_benchmark("hill-climbing", {"name": "hill-climbing", "step": 0.1}, 0.05),
    on_benchmark("lhs", {"name": "lhs", "size": 4}, 0.06),
    on_benchmark("multiphase", {"name": "multiphase", "optimizer": "annealing"}, 0.07),
    on_benchmark("multiphase-instance", around_instance("multiphase", "ea"), 0.08),
    on_benchmark("optuna", {"name": "optuna", "sampler": "random"}, 0.09),
    on_benchmark("random", "random", 0.10),
    on_benchmark("sobol", "sobol", 0.11),
    on_benchmark("smbo", smbo(surrogate="forest", infill="ei", search="focus"), 0.12),
    on_benchmark("smbo-preset", smbo(preset="krig-ei"), 0.13),
    on_benchmark("smbo-tables", smbo(surrogate=KRIGING, infill=[LCB], ea={"population": 4}), 0.14),
    on_benchmark("smbo-kriging", smbo_of_instances(KRIGING, INFILLS, "gradient"), 0.15),
    on_benchmark("smbo-forest", smbo_of_instances(FOREST, ["ei"], "focus"), 0.16),
    on_benchmark("smbo-ea", smbo_of_instances("kriging", ["bp"], "ea"), 0.17),
    on_benchmark(
        "smbo-additive", smbo_of_instances("additive", ["aei", "eqi"], "ea"), 0.18, since=2
    ),
    on_benchmark("nsga2", "nsga2", 0.19, since=2, function="zdt1", dimension=2),
    on_benchmark("gds", "gds", 0.20, since=2, evaluations=8),
    on_noise("fixed", {"name": "fixed", "replications": 2, "optimizer": "sobol"}, 0.21),
    on_noise("identify", {"name": "identify", "optimizer": {"name": "lhs", "size": 3}}, 0.22),
    on_noise("inc", around_instance("inc", "random"), 0.23),
    on_noise("inc+", {"name": "inc+", "challengers": 2, "optimizer": "random"}, 0.24),
    on_noise("ocba", {"name": "ocba", "optimizer": "random"}, 0.25),
    on_noise("smbo-replication", smbo(replication={"name": "fixed", "replications": 2}), 0.26),
]

CASES = [
    *map(Case, ["benchmark", "noisy", "front", "fidelity", "cold", "warm", "failures", "killed"]),
    *map(Case, ["imported", "evaluated", "python", "plugins", "command"]),
    *map(Case, ["petri", "petri-python", "petri-timenet"]),
    Case("closure", arguments=closure),
    Case("net-instance", arguments=net_instance),
    Case("simulator-instance", arguments=simulator_instance),
    *(Case(f"feature-{name}", bound_to_python=True) for name in FEATURES),
    Case("command-checksum", tool="echo"),
    Case("dakota", since=2),
    Case("fmu", since=2, tool="FMPy"),
    Case("sumo", since=2, tool="SUMO"),
    Case("crowdnav", since=2, tool="SUMO"),
    Case("openfoam", since=2, tool="OpenFOAM"),
    Case("esp", since=2, tool="OpenFOAM"),
    *OPTIMIZERS,
]

OFFLINE = Case("offline")


def cases_of(release):
    return [case for case in CASES if case.since <= RELEASES[release]]
