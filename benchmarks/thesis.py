"""The three comparisons of Moosbauer, Noisy Bayesian Optimization for Model Selection in Machine
Learning: the set-ups of its Tables 4.2, 4.6 and 4.3.

As there: four functions in five dimensions, three levels of noise, 500 runs, a first design of 25
points, Matérn 3/2 and focus search. Here the optima are off centre, the seeds are fewer, and the
forest has 40 trees. The overall error is the reported point's true regret; the identification error
is the part of it that the best visited point would have saved. Ranks are taken on each problem and
seed.
"""

from dataclasses import replace
from statistics import fmean

from scipy.stats import rankdata

from measuring import arguments, quietly, run_all
from noisy_problems import REPORT, solve


def smbo(preset: str, **options) -> dict:
    return {"name": "smbo", "preset": preset, "initial": 25, "most_points": 500, **options}


def tuned(replication: str) -> dict:
    bound = {"name": "lcb", "deviations": 1}
    return smbo("sko", infill=bound, aggregate="mean", replication=replication)


METHODS = {
    **{preset: smbo(preset) for preset in ("sko", "spo-ocba", "smac", "spo+")},
    **{strategy: tuned(strategy) for strategy in ("fixed", "ocba", "inc", "inc+")},
    "identify": {
        "name": "identify",
        "optimizer": tuned("fixed"),
        "confirmation": 0,
        "confidence": 0.75,
    },
    "auto": "auto",
}
COMPARISONS = {
    "Table 4.2": ["sko", "spo-ocba", "smac", "spo+"],
    "Table 4.6, with SKO": ["sko", "fixed", "ocba", "inc", "inc+"],
    "Table 4.3": ["sko", "fixed", "identify"],
    "all": list(METHODS),
}


def job(key: str) -> dict:
    name, method, seed, evaluations = key.split("/")
    problem, optimizer = replace(REPORT[name], evaluations=int(evaluations)), METHODS[method]
    if method == "identify":
        optimizer = optimizer | {"identification": problem.evaluations // 5}
    with quietly():
        result = solve(problem, optimizer, int(seed))
    overall = problem.regret(result.best.params)
    visited = min(problem.regret(trial.params) for trial in result.trials)
    return {"overall": overall, "identification": overall - visited, "pcs": result.best.pcs}


def main() -> None:
    quick = arguments(__doc__).quick
    names, seeds, runs = [name for name in REPORT if "5," in name], range(1, 4), 500
    if quick:
        names, seeds, runs = names[:1], seeds[:1], 160
    cases = [(name, seed) for seed in seeds for name in names]
    found = run_all(job, [f"{n}/{method}/{s}/{runs}" for n, s in cases for method in METHODS])

    def errors(method: str, kind: str) -> list[float]:
        return [found[f"{name}/{method}/{seed}/{runs}"][kind] for name, seed in cases]

    for title, methods in COMPARISONS.items():
        print(f"{title}: mean rank, overall error, identification error")
        ranks = rankdata([errors(method, "overall") for method in methods], axis=0).mean(axis=1)
        for method, rank in zip(methods, ranks, strict=True):
            means = (fmean(errors(method, kind)) for kind in ("overall", "identification"))
            print(f"  {method:9} {rank:5.2f}", *(f"{mean:7.3f}" for mean in means))
    print("identify reaches 75% in so many studies of each function:")
    for function in dict.fromkeys(name.partition(",")[0] for name in names):
        own = [
            p for p, (n, _) in zip(errors("identify", "pcs"), cases, strict=True) if function in n
        ]
        print(f"  {function}: {sum(pcs >= 0.75 for pcs in own)} of {len(own)}")


if __name__ == "__main__":
    main()
