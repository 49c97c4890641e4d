"""OCBA beside equal allocation, on the ten designs of Chen, Lin, Yücesan and Chick.

The means are 0 to 9 and the deviation is 6. Each design gets ten runs first, and the lowest mean
wins. OCBA's curve is the share of real studies that are right after so many runs; that of equal
allocation is an integral.
"""

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm

import simcouple as sc
from measuring import arguments, quietly, run_all, verdict

MEANS, DEVIATION = np.arange(10.0), 6.0
BUDGETS = range(100, 901, 25)


def equal(runs: int) -> float:
    error = DEVIATION / np.sqrt(runs / len(MEANS))
    return quad(lambda z: norm.pdf(z) * norm.sf(z - MEANS[1:] / error).prod(), -8, 8)[0]


def study(key: str) -> list[bool]:
    rng = np.random.default_rng([int(key), 3])
    optimizer = {"name": "ocba", "optimizer": "random", "replications": 10, "allocation": 0}
    how = {"evaluations": BUDGETS[-1], "seed": int(key), "stochastic": True, "batch": 25}
    sums, counts, is_right = np.zeros(10), np.zeros(10), []
    with quietly():
        run = sc.Study({"design": sc.Choice(list(range(10)))}, optimizer=optimizer, **how)
        while trials := run.ask(25):
            for trial in trials:
                design = trial.params["design"]
                run.tell(trial, value := rng.normal(MEANS[design], DEVIATION))
                sums[design] += value
                counts[design] += 1
            if counts.sum() in BUDGETS:
                is_right.append(bool(np.argmin(sums / counts) == 0))
    return is_right


def main() -> None:
    count = 20 if arguments(__doc__).quick else 1500
    curve = np.mean(list(run_all(study, list(map(str, range(count)))).values()), axis=0)
    print(f"{count} studies")
    for wanted in (0.9, 0.95, 0.97):
        # From where it stays above, which a noisy curve reaches later than first touching it.
        ours = next((runs for n, runs in enumerate(BUDGETS) if curve[n:].min() >= wanted), np.inf)
        theirs = next(runs for runs in range(100, 20_000, 10) if equal(runs) >= wanted)
        print(
            f"  right in {wanted:.0%}: OCBA {ours} runs, equal allocation {theirs}; "
            f"{ours / theirs:.2f} times; target 0.5: {verdict(ours <= theirs / 2)}"
        )


if __name__ == "__main__":
    main()
