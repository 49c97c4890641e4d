"""The report's size and CPU as a study grows tenfold, and how good its advice on more budget is.

The advice is judged by going on: a study of twice the budget "helped" if its second half gained
more than 1% of the whole gain over the first ten runs. Where the advice was "yes, if it matters",
it is 1% of the objective's value, which is the step that this advice speaks of.
"""

import json
import random
import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path

import simcouple as sc
from measuring import arguments, in_child, quietly, verdict
from problems import REPORT
from simcouple.reporting.budget_advice import budget_advice
from simcouple.reporting.study_data import StudyData

SPACE = {name: sc.Real(-1, 1) for name in "abcde"}


def plain(a, b, c, d, e):
    if a > 0.95:
        raise ValueError(f"diverged at {a}")
    return {"cost": a * a + 3 * b * b + c * d, "mass": (a - 1) ** 2 + e * e}


def noisy(seed, **params):
    return plain(**params)["cost"] + random.Random(seed).gauss(0, 0.1)


STUDIES = {
    "one objective": (plain, "random", {"cost": "minimize"}),
    "two objectives": (plain, "random", {"cost": "minimize", "mass": "minimize"}),
    "replicated": (noisy, {"name": "fixed", "optimizer": "random"}, None),
}


def write_report(store):
    page = Path(store).with_suffix(".html")
    began = time.process_time()
    sc.report(store).save(page)
    return {"cpu": time.process_time() - began, "size": page.stat().st_size / 1e6}


def growth(small):
    for name, (function, optimizer, objectives) in STUDIES.items():
        costs = []
        with tempfile.TemporaryDirectory() as folder:
            for evaluations in (small, 10 * small):
                how = {"evaluations": evaluations, "workers": 1, "store": f"{folder}/study.db"}
                sc.optimize(function, SPACE, objectives=objectives, optimizer=optimizer, **how)
                costs.append(in_child(how["store"]))
        (few, many), ratio = costs, costs[1]["cpu"] / costs[0]["cpu"]
        print(
            f"{name}: {few['cpu']:.1f} s at {small}, {many['cpu']:.1f} s at {10 * small}: "
            f"{ratio:.1f} times, at most 12: {verdict(ratio <= 12)}. "
            f"{many['size']:.1f} MB, under 10: {verdict(many['size'] < 10)}"
        )


def advice(names, budgets):
    tally = Counter()
    for name in names:
        task = REPORT[name]
        for budget in budgets:
            study = sc.Study(task.space, evaluations=2 * budget, seed=budget)
            for count in range(2 * budget):
                if count == budget:
                    promising, before = (
                        budget_advice(StudyData(study.result))[0],
                        study.best.losses[0],
                    )
                for trial in study.ask(1):
                    study.tell(trial, task.function(trial.params))
            usual = statistics.median([trial.loss for trial in study.trials if trial.ok][:10])
            after = study.best.losses[0]
            scale = abs(before) if promising is None else usual - after
            tally[promising, before - after > 0.01 * scale] += 1
    for promising, said in (True, "likely"), (None, "if it matters"), (False, "probably little"):
        helped, cases = tally[promising, True], tally[promising, True] + tally[promising, False]
        print(f"More budget helped in {helped} of the {cases} studies where it said: {said}")


if __name__ == "__main__":
    options = arguments(__doc__)
    if options.child:
        print(json.dumps(write_report(*options.child)))
    else:
        with quietly():
            growth(30 if options.quick else 5000)
            names = [name for name, task in REPORT.items() if not task.constraints]
            advice(*((names[:1], [20]) if options.quick else (names, [20, 30, 50, 80])))
