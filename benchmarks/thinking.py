"""What `auto`'s proposals cost as results pile up, and whether 32 workers wait for them.

Proposals are timed a hundred around each count, in a study of Rastrigin in 10 dimensions, asked
for and told one at a time, which is the dearest way. The workers sleep for 2.5 to 7.5 s, and are
watched from the first run's start until the last run's.
"""

import json
import math
import random
import time

import simcouple as sc
from measuring import arguments, in_child, verdict

SPACE = {f"x{index}": sc.Real(-4, 6) for index in range(10)}


def rastrigin(**params: float) -> float:
    return sum(x * x + 10 - 10 * math.cos(2 * math.pi * x) for x in params.values())


def proposal_cost(results: int) -> dict[str, float]:
    study = sc.Study(SPACE, evaluations=5000)

    def advance(rounds: int, size: int) -> None:
        for trial in (trial for _ in range(rounds) for trial in study.ask(size)):
            study.tell(trial, rastrigin(**trial.params))

    advance(results // 10 - 5, 10)
    began = time.process_time()
    advance(100, 1)
    with open("/proc/self/status") as status:
        peak = next(line for line in status if line.startswith("VmHWM"))
    return {"ms": 10 * (time.process_time() - began), "megabytes": int(peak.split()[1]) / 1024}


def busy_share(seconds: float, evaluations: int) -> float:
    def slow(**params: float) -> float:
        time.sleep(seconds * random.Random(params["x0"]).uniform(0.5, 1.5))
        return rastrigin(**params)

    runs = [t.outcome for t in sc.optimize(slow, SPACE, evaluations=evaluations, workers=32).trials]
    first, last = min(run.started for run in runs), max(run.started for run in runs)
    return sum(min(run.duration, last - run.started) for run in runs) / (32 * (last - first))


def main() -> None:
    options = arguments(__doc__)
    if options.child:
        print(json.dumps(proposal_cost(int(options.child[0]))))
        return
    sizes = (60, 100) if options.quick else (200, 2000)
    few, many = (in_child(size) for size in sizes)
    ratio = many["ms"] / few["ms"]
    print(
        f"a proposal at {sizes[0]} results: {few['ms']:.1f} ms; "
        f"at {sizes[1]}: {many['ms']:.1f} ms, {many['megabytes']:.0f} MB; "
        f"{verdict(ratio <= 5 and many['megabytes'] <= 500)}"
    )
    share = busy_share(*((0.5, 64) if options.quick else (5, 640)))
    print(f"32 workers: {share:.1%} busy; target 90%: {verdict(share >= 0.9)}")


if __name__ == "__main__":
    main()
