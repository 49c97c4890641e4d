"""Whether a noisy study's interval and its probability of correct selection can be believed.

Each study takes one of five problems, six kinds of noise, three optimizers and three indifference
zones. A selection is right if no point that the study ran is truly better than the winner by more
than the indifference.
"""

import itertools
import math
import statistics

import numpy as np

import simcouple as sc
from measuring import arguments, quietly, run_all, verdict
from simcouple_adapters.benchmark.functions import ackley, rastrigin

DEVIATION = 0.3
PLANE = {"x": sc.Real(-1, 1), "y": sc.Real(-1, 1)}
BINS = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 1.0001)


def make_problem(name: str, rng: np.random.Generator):
    """A space, and a function on it with a deviation near 1."""
    shift = rng.uniform(-0.5, 0.5, 4)
    if name == "designs":
        means = rng.normal(0, rng.choice([0.1, 0.3, 1]), 8)
        return {"design": sc.Choice(list(range(8)))}, lambda p: means[p["design"]]
    if name == "grid":
        bumps, space = rng.normal(0, 0.15, (7, 7)), dict.fromkeys("ab", sc.Integer(0, 6))
        return space, lambda p: bumps[p["a"], p["b"]] + ((p["a"] - 2) ** 2 + (p["b"] - 4) ** 2) / 8
    space, formula = {
        "bowl": (PLANE, lambda x: 1.5 * x @ x),
        "rugged": (PLANE, lambda x: rastrigin(4 * x) / 13),
        "funnel": (dict.fromkeys("wxyz", sc.Real(-1, 1)), lambda x: ackley(10 * x) / 2),
    }[name]
    return space, lambda p: float(formula(np.array([*p.values()]) - shift[: len(p)]))


def observe(kind: str, truth: float, place: float, seed: int, rng: np.random.Generator):
    """`place` runs from 0 to 1 over the first parameter."""
    if kind == "skewed":
        return truth + DEVIATION * (rng.exponential() - 1)
    if kind == "skewed down":  # Log-normal, with a skewness of -2.9.
        return truth - DEVIATION * (rng.lognormal(0, 0.7) - 1.2776) / 1.016
    if kind == "uneven":
        return truth + DEVIATION * 3 ** (2 * place - 1) * rng.standard_normal()
    if kind == "common":
        shared = np.random.default_rng(seed).standard_normal()
        return truth + DEVIATION * (0.95 * shared + 0.31 * rng.standard_normal())
    if kind == "estimates":
        batches = truth + DEVIATION * rng.choice([2, 8]) * rng.standard_normal(20)
        return sc.Estimate(batches.mean(), batches.std(ddof=1) / math.sqrt(20))
    return truth + DEVIATION * rng.standard_normal()


PROBLEMS = ("designs", "grid", "bowl", "rugged", "funnel")
NOISES = ("normal", "skewed", "skewed down", "uneven", "common", "estimates")
OPTIMIZERS = {
    "auto": {"name": "auto"},
    "auto, to 90%": {"name": "auto", "confidence": 0.9},
    "identify": {
        "name": "identify",
        "search": 50,
        "optimizer": {"name": "ocba", "optimizer": "ea"},
    },
}
ZONES = (0, 0.05, 0.2)
SETUPS = list(itertools.product(ZONES, OPTIMIZERS, PROBLEMS, NOISES))


def study(key: str) -> dict:
    seed = int(key)
    zone, optimizer, problem, noise = SETUPS[seed * 97 % len(SETUPS)]
    rng = np.random.default_rng([seed, 2])
    space, truth = make_problem(problem, rng)
    how = {"optimizer": OPTIMIZERS[optimizer] | {"indifference": zone}, "seed": seed, "batch": 2}
    with quietly():
        run = sc.Study(space, evaluations=100, stochastic=True, **how)
        while trials := run.ask(2):
            for trial in trials:
                place = sc.Space(space).to_unit(trial.params)[0]
                run.tell(trial, observe(noise, truth(trial.params), place, trial.seed, rng))
        result = run.result
    best, value = result.best, truth(result.best.params)
    behind = value - min(truth(trial.params) for trial in result.trials)
    return {
        "groups": [problem, noise, optimizer],
        "held": best.interval[0] <= value <= best.interval[1],
        "pcs": best.pcs,
        "right": behind <= zone,
        "within": behind <= result.verdict.margin,
        "confidence": result.verdict.confidence,
    }


def mean(studies: list[dict], field: str) -> float:
    return statistics.fmean(study[field] for study in studies)


def main() -> None:
    count = 30 if arguments(__doc__).quick else 4 * len(SETUPS)
    studies = list(run_all(study, [str(seed) for seed in range(count)]).values())
    print(f"{'':14} studies  interval holds  stated  right  margin: stated  holds")
    for group in (*NOISES, *PROBLEMS, *OPTIMIZERS, "all"):
        if own := [study for study in studies if group in (*study["groups"], "all")]:
            held, stated, right, level, within = (
                mean(own, field) for field in ("held", "pcs", "right", "confidence", "within")
            )
            met = verdict(held >= 0.92 and right >= stated - 0.05)
            figures = f"{held:15.1%} {stated:7.1%} {right:6.1%} {level:15.1%} {within:6.1%}"
            print(f"{group:14} {len(own):7} {figures}  {met}")
    for low, high in itertools.pairwise(BINS):
        if own := [study for study in studies if low <= study["pcs"] < high]:
            stated, right = mean(own, "pcs"), mean(own, "right")
            print(
                f"stated {low:.0%} to {high:.0%}: {len(own):4} studies, {stated:.1%} on average, "
                f"right in {right:.1%}  {verdict(right >= stated - 0.05)}"
            )


if __name__ == "__main__":
    main()
