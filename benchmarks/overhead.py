"""CPU for one stored evaluation of a trivial function, beside Optuna's two stores.

Both sides sample at random, so that the framework is measured and not a sampler. The main
process's imports are left out on both sides; starting our worker processes is counted.
"""

import json
import statistics
import tempfile
import time

from measuring import arguments, cpu_seconds, in_child, verdict

NAMES = "abcde"


def trivial(a: float, b: float, c: float, d: float, e: float) -> float:
    return a * a + b * b + c * c + d * d + e * e


def prepare(tool: str, folder: str):
    if tool.startswith("simcouple"):
        import simcouple as sc

        space = {name: sc.Real(-1, 1) for name in NAMES}
        how = {"optimizer": tool.split()[1], "workers": 1, "store": f"{folder}/study.db"}
        optimize = sc.optimize
        return lambda n: optimize(trivial, space, evaluations=n, **how)

    import optuna
    from optuna.storages.journal import JournalFileBackend, JournalStorage

    def objective(trial: optuna.Trial) -> float:
        return trivial(*(trial.suggest_float(name, -1, 1) for name in NAMES))

    def run(n: int) -> None:
        journal = tool == "optuna journal"
        url = f"sqlite:///{folder}/study.db"
        storage = JournalStorage(JournalFileBackend(f"{folder}/log")) if journal else url
        sampler = optuna.samplers.RandomSampler(seed=0)
        optuna.create_study(storage=storage, sampler=sampler).optimize(objective, n_trials=n)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return run


def measure(tool: str, n: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        run = prepare(tool, folder)
        cpu, wall = cpu_seconds(), time.perf_counter()
        run(n)
        return {"cpu": (cpu_seconds() - cpu) / n, "wall": (time.perf_counter() - wall) / n}


def main() -> None:
    options = arguments(__doc__)
    if options.child:
        print(json.dumps(measure(options.child[0], int(options.child[1]))))
        return
    n, repeats = (100, 1) if options.quick else (3000, 3)
    tools = ["simcouple random", "simcouple ea", "optuna sqlite", "optuna journal"]
    rounds = [{tool: in_child(tool, n) for tool in tools} for _ in range(repeats)]
    cpu = {tool: statistics.median(r[tool]["cpu"] for r in rounds) for tool in tools}
    print(f"{n} evaluations, median of {repeats}; milliseconds for each")
    for tool in tools:
        wall = statistics.median(r[tool]["wall"] for r in rounds)
        print(f"  {tool:18} CPU {1e3 * cpu[tool]:6.2f}   wall {1e3 * wall:6.2f}")
    for peer, target in (("optuna sqlite", 20), ("optuna journal", 3)):
        ratio = cpu[peer] / cpu["simcouple random"]
        print(f"1/{ratio:.1f} of {peer}; target 1/{target}: {verdict(ratio >= target)}")


if __name__ == "__main__":
    main()
