"""`auto` beside Optuna's GP, TPE and CMA-ES samplers and SMAC, in rounds of 5.

Every tool is asked for five points and then told their results, on one thread. The figure is the
median regret of the best feasible point over the seeds, floored at 1e-4. The peers get their best
usual settings: a multivariate TPE with a constant liar, a GP that knows that there is no noise,
CMA-ES with a margin for integers, and SMAC's random forest. A crash is told to them as the worst
value so far, and so is a violated constraint, plus the violation, to those that take none.

Needs `pip install torch smac '.[optuna]'` in the clone. With --keep, finished runs are kept in a
file, and the peers' are not run again.
"""

import math
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import simcouple as sc
from measuring import contest_arguments, quietly, run_all, verdict
from problems import DEVELOPMENT, REPORT, Task

BATCH, FLOOR = 5, 1e-4
CPU_LIMIT = 600
"""A run that needs more seconds than this is left out of that peer's comparison."""

OPTUNA = {
    "optuna gp": ("gp", {"deterministic_objective": True}),
    "optuna tpe": ("tpe", {"multivariate": True}),
    "optuna cmaes": ("cmaes", {"with_margin": True, "warn_independent_sampling": False}),
}
PEERS = [*OPTUNA, "smac"]


class Smac(sc.Optimizer):
    def start(self) -> None:
        import ConfigSpace as spaces
        import smac

        space = spaces.ConfigurationSpace()
        for name, p in self.space.items():
            if isinstance(p, sc.Choice):
                space.add(spaces.Categorical(name, p.choices))
            else:
                kind = spaces.Integer if isinstance(p, sc.Integer) else spaces.Float
                space.add(kind(name, (p.low, p.high), log=p.log))
        self._folder = tempfile.TemporaryDirectory()
        how = {"n_trials": self.problem.evaluations, "output_directory": Path(self._folder.name)}
        scenario = smac.Scenario(space, deterministic=True, seed=int(self.rng.integers(1e6)), **how)
        self._smac = smac.HyperparameterOptimizationFacade(
            scenario, lambda config, seed=0: 0.0, overwrite=True, logging_level=False
        )
        self._asked: dict[str, Any] = {}

    def ask(self, n: int):
        for _ in range(n):
            info = self._smac.ask()
            params = self.space.coerce(dict(info.config))
            self._asked[repr(params)] = info
            yield params

    def tell(self, trial: sc.Trial) -> None:
        from smac.runhistory import TrialValue

        self._smac.tell(self._asked[repr(trial.params)], TrialValue(trial.loss), save=False)


def optimizer_of(tool: str) -> object:
    if tool in OPTUNA:
        return {"name": "optuna", "sampler": OPTUNA[tool][0], "arguments": OPTUNA[tool][1]}
    return Smac if tool == "smac" else tool


def solve(task: Task, tool: str, seed: int) -> dict[str, float] | None:
    takes_limits = tool not in ("optuna cmaes", "smac")
    names = [f"g{index}" for index in range(task.constraints * takes_limits)]
    study = sc.Study(
        task.space,
        objectives={"value": "minimize"},
        constraints={name: {"max": 0} for name in names},
        optimizer=optimizer_of(tool),
        evaluations=task.evaluations,
        batch=BATCH,
        seed=seed,
    )
    best, worst, began = math.inf, None, time.process_time()
    while trials := study.ask(BATCH):
        if time.process_time() - began > CPU_LIMIT:
            return None
        for trial in trials:
            returned = task.function(trial.params)
            if returned is None:
                study.tell(trial, (worst or 1e3) if tool in PEERS else None)
                continue
            value, *limits = returned if task.constraints else [returned]
            excess = sum(max(0, limit) for limit in limits)
            best = best if excess else min(best, value)
            worst = value if worst is None else max(worst, value)
            value = worst + excess if excess and not takes_limits else value
            study.tell(trial, {"value": value, **dict(zip(names, limits, strict=False))})
    return {"regret": float(best - task.optimum), "cpu": time.process_time() - began}


def job(key: str) -> dict[str, float] | None:
    name, tool, seed = key.split("/")
    if tool == "optuna gp":
        __import__("torch").set_num_threads(1)
    with quietly():
        return solve((REPORT | DEVELOPMENT)[name], tool, int(seed))


def report(runs: dict[str, Any], names: list[str], tools: list[str], seeds: range) -> None:
    def medians(field: str, tool: str) -> dict[str, float]:
        found = {name: [runs.get(f"{name}/{tool}/{seed}") for seed in seeds] for name in names}
        done = {name: own for name, own in found.items() if all(own)}
        return {name: statistics.median(run[field] for run in own) for name, own in done.items()}

    regret = {t: {n: max(r, FLOOR) for n, r in medians("regret", t).items()} for t in tools}
    cpu = {tool: medians("cpu", tool) for tool in tools}
    print(f"{'median regret':18}", *(f"{tool:>13}" for tool in tools))
    for name in names:
        print(f"{name:18}", *(f"{regret[tool].get(name, math.nan):13.3g}" for tool in tools))
    for title, table in (("geometric mean", regret), ("CPU, s, likewise", cpu)):
        print(
            f"{title:18}", *(f"{statistics.geometric_mean(table[t].values()):13.3g}" for t in tools)
        )
    if "auto" not in tools:
        return
    for peer in (tool for tool in tools if tool in PEERS):
        ratio = statistics.geometric_mean(regret["auto"][n] / r for n, r in regret[peer].items())
        print(f"regret against {peer}: {ratio:.3g} times; target 0.5: {verdict(ratio <= 0.5)}")
    if "optuna gp" in tools:
        share = sum(cpu["auto"][name] for name in cpu["optuna gp"]) / sum(cpu["optuna gp"].values())
        print(f"CPU against optuna gp: {share:.2f} times; target 0.25: {verdict(share <= 0.25)}")
        firsts = sum(
            regret["auto"][n] <= min(r.get(n, math.inf) for r in regret.values()) for n in names
        )
        met = verdict(firsts >= 0.75 * len(names))
        print(f"first or level on {firsts} of {len(names)}; target three in four: {met}")


def main() -> None:
    options = contest_arguments(__doc__, ["auto", *PEERS], REPORT, DEVELOPMENT, 5)
    names, tools, seeds = options.names, options.tools, options.seeds
    keys = [f"{name}/{tool}/{seed}" for seed in seeds for name in names for tool in tools]
    runs = run_all(job, keys, options.workers, options.keep, lambda key: "/auto/" not in key)
    report(runs, names, tools, seeds)


if __name__ == "__main__":
    main()
