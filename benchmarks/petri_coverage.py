"""How often a default run's 95% interval holds the exact value, over 200 seeds.

The interval is the estimate with 1.96 standard errors to each side. Each run finds its own
warm-up and length.
"""

import contextlib
import io
import runpy
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import simcouple as sc
import simcouple_adapters
from measuring import arguments, verdict
from petri_theory import CASES, Case
from simcouple_adapters.petri import Net
from simcouple_adapters.petri.simulator import Petri

TEMPLATE = Path(simcouple_adapters.__file__).parent / "templates" / "petri"


def paper() -> Case:
    outside = runpy.run_path(str(TEMPLATE / "exact.py"))["outside"]
    return Case(Net.load(TEMPLATE / "net.toml"), {"outside": outside(1.0)})


def estimate(name: str, seed: int) -> dict[str, sc.Estimate]:
    net = CASES.get(name, paper)().net
    run = sc.Run(sc.Space(net.parameters).typical(), seed, "", "", "", "")
    with contextlib.redirect_stdout(io.StringIO()):
        return Petri(net=net).simulate(run)


def main() -> None:
    seeds = range(1, 5 if arguments(__doc__).quick else 201)
    print("net             measure         exact      mean  covered")
    with ProcessPoolExecutor() as pool:
        for name, build in {**CASES, "paper's net": paper}.items():
            runs = list(pool.map(partial(estimate, name), seeds))
            for measure, exact in build().exact.items():
                found = [run[measure] for run in runs]
                mean = statistics.mean(e.value for e in found)
                share = statistics.fmean(abs(e.value - exact) <= 1.96 * e.error for e in found)
                print(
                    f"{name:15} {measure:11} {exact:9.4f} {mean:9.4f} {share:8.1%}  "
                    f"target 90%: {verdict(share >= 0.9)}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
