"""Lange, Weller and Zachmann, GDS: Gradient based Density Spline Surfaces: Table 1, and the agents.

The paper does not give its sizes or scales. Here a random polynomial or sum of Gaussians over
parameter and time gets 15 samples of 12 runs, each at 6 times. The noise has a mean of 0 (Cauchy: a
median), and a deviation (Cauchy: an interquartile range over 1.35) of 30% of the function's range.
The error is the mean distance from the true function, as a share of that range.

The agents' figure is the distance of their point from the true front, with each objective scaled to
its range there. Noise is 5% of an objective's deviation over the box.
"""

import itertools
from statistics import fmean, median

import numpy as np
from scipy import stats

import simcouple as sc
from fronts import REPORT, unit
from measuring import arguments, quietly, run_all, verdict
from simcouple_plugins.gds import Surfaces

SAMPLES, RUNS, LEVEL = 15, 12, 0.3
TIMES, GRID = np.linspace(0, 1, 6), np.linspace(0, 1, 101)
NOISES = {
    "binomial": stats.binom(9, 0.5),
    "geometric": stats.geom(0.3),
    "Pascal": stats.nbinom(3, 0.5),
    "uniform": stats.uniform(0.1, 8.9),
    "Poisson": stats.poisson(0.1),
    "Cauchy": stats.cauchy(5, 1),
    "chi-squared": stats.chi2(3),
    "normal": stats.norm(5, 2),
    "exponential": stats.expon(0, 1 / 3.5),
    "outliers": None,
    "none": None,
}
METHODS = [
    *itertools.product(("uniform", "random", "gradient"), ("none", "dbscan", "k-means"), [False]),
    ("gradient", "dbscan", True),
    ("gradient", "none", True),
]
FRONTS = {
    "Binh-Korn": REPORT["binh-korn"],
    "convex": unit(lambda x: [x[..., 0], (1 - x[..., 0]) ** 2 + x[..., 1] ** 2], 2, (0.3,)),
    "concave": unit(lambda x: [x[..., 0], 1 - x[..., 0] ** 2 + x[..., 1] ** 2], 2, (0.3,)),
    "disconnected": unit(
        lambda x: [x[..., 0], 1 - x[..., 0] - 0.3 * np.sin(13 * x[..., 0]) + x[..., 1] ** 2],
        2,
        (0.3,),
    ),
}


def random_function(seed: int):
    """Even seeds give Eq. 19 and odd ones Eq. 20, scaled to a range of 1."""
    rng = np.random.default_rng([seed, 4])

    def part():
        size = rng.integers(3, 8)
        a, b, c = rng.normal(size=size), rng.random(size), rng.uniform(0.08, 0.3, size)
        if seed % 2:
            return lambda x: np.exp(-((np.atleast_1d(x)[:, None] - b) ** 2) / (2 * c**2)) @ a
        return lambda x: np.polyval(a, 2 * (np.atleast_1d(x) - b[0]))

    of_parameter, of_time = part(), part()
    span = np.ptp(of_parameter(GRID)) + np.ptp(of_time(TIMES))
    return lambda x: (of_parameter(x)[:, None] + of_time(TIMES)) / span


def draws(name: str, count: int, rng: np.random.Generator) -> np.ndarray:
    if name == "outliers":  # Not the paper's: a tenth of the runs go astray, and are not wanted.
        return rng.normal(size=count) / 3 + 10 * (rng.random(count) < 0.1)
    if (noise := NOISES[name]) is None:
        return np.zeros(count)
    if name == "Cauchy":
        return (noise.rvs(count, rng) - 5) * 1.35 / 2
    return (noise.rvs(count, rng) - noise.mean()) / noise.std()


def approximate(key: str) -> list[float]:
    name, seed = key.split("/")
    function, errors = random_function(int(seed) + 100 * list(NOISES).index(name)), []
    noise = LEVEL * draws(name, 200 * len(TIMES), np.random.default_rng(int(seed))).reshape(200, -1)
    runs = 1 if name == "none" else RUNS
    for sampler, clustering, smooth in METHODS:
        fit = {"clustering": clustering, "smooth": smooth}
        gds = {"name": "gds", "sampler": sampler, "replications": runs, "rejections": 99, **fit}
        how = {"evaluations": (SAMPLES + 1) * runs, "stochastic": runs > 1, "seed": int(seed)}
        with quietly():
            study = sc.Study({"c": sc.Real(0, 1)}, optimizer=gds, **how)
            for trial in (trial for _ in range(SAMPLES) for trial in study.ask(runs)):
                values = function(trial.params["c"])[0] + noise[trial.number]
                study.tell(trial, sc.Series(TIMES, values))
            surface = Surfaces.fit(study.result, **fit).axes["c"]["value"]
        errors.append(float(np.abs(surface.value(GRID, TIMES) - function(GRID)).mean()))
    return errors


def negotiate(key: str) -> float:
    """Infinite for a point that breaks a constraint."""
    name, seed = key.split("/")
    problem, rng = FRONTS[name], np.random.default_rng([int(seed), 5])
    anywhere = rng.uniform(problem.low, problem.high, (2000, len(problem.low)))
    deviations = 0.05 * np.std(problem.formula(anywhere)[:2], axis=1)
    how = {"optimizer": "gds", "evaluations": 400, "stochastic": True, "seed": int(seed)}
    with quietly():
        study = sc.Study(problem.space, **problem.goals, **how)
        while trials := study.ask(4):
            for trial in trials:
                outputs, noise = problem.outputs(trial.params), rng.normal(0, deviations)
                study.tell(trial, outputs | {f"f{i}": outputs[f"f{i}"] + noise[i] for i in (0, 1)})
    found = problem.scaled(np.array([[*study.best.params.values()]]))
    front = (problem.front - problem.front.min(axis=0)) / np.ptp(problem.front, axis=0)
    return float(np.linalg.norm(front - found, axis=1).min()) if len(found) else np.inf


def main() -> None:
    quick = arguments(__doc__).quick
    seeds = range(2 if quick else 20)
    errors = run_all(approximate, [f"{name}/{seed}" for name in NOISES for seed in seeds])
    for row in zip(*((s, c, "smoothed" * smooth) for s, c, smooth in METHODS), strict=True):
        print(" " * 12, *(f"{word:>9}" for word in row))
    for name in NOISES:
        columns = zip(*(errors[f"{name}/{seed}"] for seed in seeds), strict=True)
        print(f"{name:12}", *(f"{median(column):9.2%}" for column in columns))
    exact = fmean(
        errors[f"none/{seed}"][METHODS.index(("gradient", "dbscan", False))] for seed in seeds
    )
    print(
        f"Those are medians. The mean without noise is {exact:.2%}; "
        f"target 1%: {verdict(exact < 0.01)}"
    )
    distances = run_all(negotiate, [f"{name}/{seed}" for name in FRONTS for seed in seeds])
    for name in FRONTS:
        own = [distances[f"{name}/{seed}"] for seed in seeds]
        print(
            f"agents, {name}: median {median(own):.2%} from the front, at worst {max(own):.2%}; "
            f"target 2%: {verdict(max(own) <= 0.02)}"
        )


if __name__ == "__main__":
    main()
