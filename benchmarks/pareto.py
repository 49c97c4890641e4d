"""Several objectives: `auto` beside Optuna's NSGA-II, TPE and GP samplers, at 80 evaluations.

All are asked for four points at a time. The figure is the median share of the true front's
hypervolume that a study lacks. Optuna's NSGA-II gets a population of 16, which suits this budget
better than its default of 50.

Needs `pip install torch '.[optuna]'` in the clone. With --keep, finished runs are kept in a file,
and the peers' are not run again.
"""

import time
from statistics import geometric_mean, median

import numpy as np

import simcouple as sc
from fronts import DEVELOPMENT, REPORT
from measuring import contest_arguments, quietly, run_all, verdict

EVALUATIONS, BATCH = 80, 4
PEERS = {
    "optuna nsga2": ("nsgaii", {"population_size": 16}, 0.5),
    "optuna tpe": ("tpe", {"multivariate": True}, 0.5),
    "optuna gp": ("gp", {"deterministic_objective": True}, 1),
}


def job(key: str) -> dict:
    name, tool, seed = key.split("/")
    problem, optimizer = (REPORT | DEVELOPMENT)[name], tool
    if tool in PEERS:
        optimizer = {"name": "optuna", "sampler": PEERS[tool][0], "arguments": PEERS[tool][1]}
    if tool == "optuna gp":
        __import__("torch").set_num_threads(1)
    how = {"optimizer": optimizer, "evaluations": EVALUATIONS, "batch": BATCH, "seed": int(seed)}
    began = time.process_time()
    with quietly():
        study = sc.Study(problem.space, **problem.goals, **how)
        while trials := study.ask(BATCH):
            for trial in trials:
                study.tell(trial, problem.outputs(trial.params))
    cpu = time.process_time() - began
    return {"gap": problem.gap(np.array([[*t.params.values()] for t in study.trials])), "cpu": cpu}


def main() -> None:
    options = contest_arguments(__doc__, ["auto", "nsga2", *PEERS], REPORT, DEVELOPMENT, 5)
    names, tools, seeds = options.names, options.tools, options.seeds
    keys = [f"{name}/{tool}/{seed}" for seed in seeds for name in names for tool in tools]
    runs = run_all(job, keys, options.workers, options.keep, lambda key: "/optuna" in key)

    def medians(field: str, tool: str) -> list[float]:
        return [median(runs[f"{n}/{tool}/{seed}"][field] for seed in seeds) for n in names]

    gaps = {tool: medians("gap", tool) for tool in tools}
    print(f"{'median gap':15}", *(f"{tool:>13}" for tool in tools))
    for row, name in enumerate(names):
        print(f"{name:15}", *(f"{gaps[tool][row]:13.2%}" for tool in tools))
    print(f"{'CPU, s':15}", *(f"{geometric_mean(medians('cpu', tool)):13.2f}" for tool in tools))
    for peer in (tool for tool in tools if tool in PEERS and "auto" in tools):
        ratios, target = np.divide(gaps["auto"], gaps[peer]), PEERS[peer][2]
        print(
            f"against {peer}: {geometric_mean(ratios):.2f} times, at worst {ratios.max():.2f}; "
            f"target {target}: {verdict(ratios.max() <= target)}"
        )


if __name__ == "__main__":
    main()
