"""Under noise: the true regret of the point that `auto`, Optuna's GP and TPE, and SMAC report.

Each tool runs its own loop, one run at a time, with the same number of runs: 150, or 300 in twenty
dimensions. Optuna reports its best trial. SMAC is told that the function is noisy, replicates, and
reports its incumbent. The figure is the geometric mean over the seeds.

Needs `pip install torch smac '.[optuna]'` in the clone. With --keep, finished runs are kept in a
file, and the peers' are not run again.
"""

import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from measuring import contest_arguments, quietly, run_all, verdict
from noisy_problems import DEVELOPMENT, REPORT, Noisy, solve

PEERS = ["optuna gp", "optuna tpe", "smac"]


def by_optuna(problem: Noisy, tool: str, seed: int) -> dict:
    import optuna

    rng, space = np.random.default_rng([seed, 1]), problem.task.space
    if tool == "optuna gp":
        __import__("torch").set_num_threads(1)
        sampler = optuna.samplers.GPSampler(seed=seed)
    else:
        sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True)

    def run(trial: optuna.Trial) -> float:
        return problem.run(
            {n: trial.suggest_float(n, p.low, p.high) for n, p in space.items()}, rng
        )

    study = optuna.create_study(sampler=sampler)
    study.optimize(run, n_trials=problem.evaluations)
    return {name: study.best_params[name] for name in space}


def by_smac(problem: Noisy, seed: int) -> dict:
    import ConfigSpace as spaces
    import smac

    rng, space = np.random.default_rng([seed, 1]), problem.task.space
    ranges = spaces.ConfigurationSpace({name: (p.low, p.high) for name, p in space.items()})

    def run(config, seed=0) -> float:
        return problem.run({name: config[name] for name in space}, rng)

    with tempfile.TemporaryDirectory() as folder:
        how = {"n_trials": problem.evaluations, "output_directory": Path(folder), "seed": seed}
        scenario = smac.Scenario(ranges, deterministic=False, **how)
        facade = smac.HyperparameterOptimizationFacade(scenario, run, logging_level=False)
        incumbent = facade.optimize()
    return {name: incumbent[name] for name in space}


def job(key: str) -> float:
    name, tool, seed = key.split("/")
    problem = (REPORT | DEVELOPMENT)[name]
    with quietly():
        if tool == "smac":
            return problem.regret(by_smac(problem, int(seed)))
        if tool in PEERS:
            return problem.regret(by_optuna(problem, tool, int(seed)))
        return problem.regret(solve(problem, tool, int(seed)).best.params)


def main() -> None:
    options = contest_arguments(__doc__, ["auto", *PEERS], REPORT, DEVELOPMENT, 3)
    names, tools, seeds = options.names, options.tools, options.seeds
    keys = [f"{name}/{tool}/{seed}" for seed in seeds for name in names for tool in tools]
    runs = run_all(job, keys, options.workers, options.keep, lambda key: "/auto/" not in key)
    regret = {
        tool: [geometric_mean(runs[f"{name}/{tool}/{seed}"] for seed in seeds) for name in names]
        for tool in tools
    }
    print(f"{'true regret':18}", *(f"{tool:>11}" for tool in tools))
    for row, name in enumerate(names):
        print(f"{name:18}", *(f"{regret[tool][row]:11.3g}" for tool in tools))
    means = {tool: geometric_mean(column) for tool, column in regret.items()}
    print(f"{'geometric mean':18}", *(f"{mean:11.3g}" for mean in means.values()))
    for peer in (tool for tool in tools if tool in PEERS and "auto" in tools):
        ratio = means["auto"] / means[peer]
        print(f"against {peer}: {ratio:.2f} times; target 0.5: {verdict(ratio <= 0.5)}")


if __name__ == "__main__":
    main()
