"""How busy a Dask cluster's slots are, and at what size the coordinator saturates.

Runs last 2.5 to 7.5 s. "Busy" covers the time from the first run's start to the last run's. The
cluster is a real scheduler with eight worker processes on loopback, beside the local executor.
On the virtual clock, the optimizer's and the store's real time counts, but not Dask's.
"""

import math
import random
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import distributed

import simcouple as sc
from measuring import arguments, quietly, verdict

SPACE = {f"x{index}": sc.Real(-4, 6) for index in range(5)}
LOOPBACK = "127.0.0.1"
STUDY = """
simulator = { name = "benchmark", function = "rastrigin", dimension = 5 }
run = { offline = true, on_miss = "nearest", warm_start = false }
"""


def rastrigin(values):
    return sum(x * x + 10 - 10 * math.cos(2 * math.pi * x) for x in values)


def busy_share(result, slots):
    runs = [trial.outcome for trial in result.trials]
    first, last = min(run.started for run in runs), max(run.started for run in runs)
    return sum(min(run.duration, last - run.started) for run in runs) / (slots * (last - first))


@contextmanager
def cluster_of(workers, threads):
    how = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=workers, threads_per_worker=threads, **how) as cluster:
        yield {"name": "dask", "address": cluster.scheduler_address}


def real(workers, threads, seconds, each):
    def slow(**params):
        time.sleep(seconds * random.Random(params["x0"]).uniform(0.5, 1.5))
        return rastrigin(params.values())

    slots = workers * threads
    with cluster_of(workers, threads) as dask, tempfile.TemporaryDirectory() as folder:
        for name, how in ("dask", {"executor": dask}), ("local", {"workers": slots}):
            store = f"{folder}/{name}.db"
            share = busy_share(
                sc.optimize(slow, SPACE, evaluations=slots * each, store=store, **how), slots
            )
            print(f"{name}, {slots} slots: {share:.1%} busy; target 90%: {verdict(share >= 0.9)}")
        how = {"optimizer": "random", "evaluations": 100 * each, "store": f"{folder}/instant.db"}
        trials = sc.optimize(lambda **params: 0, SPACE, executor=dask, **how).trials
        starts = sorted(trial.outcome.started for trial in trials)[len(trials) // 2 :]
        print(f"dask passes {len(starts) / (starts[-1] - starts[0]):.0f} instant runs a second")


def virtual(sizes, each):
    rng = random.Random(0)
    points = [[rng.uniform(-5, 5) for _ in range(5)] for _ in range(2000)]
    rows = [[*x, rastrigin(x), rng.uniform(2.5, 7.5)] for x in points]
    lines = ["x1,x2,x3,x4,x5,value,seconds", *(",".join(map(str, row)) for row in rows)]
    print("workers  optimizer   busy  results a second")
    for workers in sizes:
        for optimizer in ("auto", "ea"):
            with tempfile.TemporaryDirectory() as folder:
                study, table = Path(folder, "study.toml"), Path(folder, "runs.csv")
                study.write_text(f'{STUDY}optimizer.name = "{optimizer}"')
                table.write_text("\n".join(lines))
                sc.import_table(study, table, duration="seconds")
                clock = {"name": "virtual", "thinking": True}
                result = sc.run(study, executor=clock, workers=workers, evaluations=each * workers)
            share = busy_share(result, workers)
            print(f"{workers:7}  {optimizer:9}{share:7.1%}{share * workers / 5:10.0f}", flush=True)


if __name__ == "__main__":
    quick = arguments(__doc__).quick
    with quietly():
        real(*((2, 2, 0.2, 3) if quick else (8, 8, 5, 20)))
        virtual(*(([20], 3) if quick else ([100, 300, 1000, 3000, 10_000], 6)))
