"""The cost of one evaluation as the store grows tenfold, and the memory that this takes.

One study of a trivial function runs to the larger size. The cost is the wall time from one start
to the next, over the last fifth of the smaller size before each mark. Memory is the peak of the
main process plus the largest of its descendants for each of the three that it has.
"""

import json
import resource
import sys
import tempfile
import time

import simcouple as sc
from measuring import arguments, in_child, verdict
from overhead import NAMES, trivial

MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10


def measure(optimizer: str, small: int, store: str) -> dict[str, float]:
    space = {name: sc.Real(-1, 1) for name in NAMES}
    start = time.perf_counter()
    result = sc.optimize(
        trivial, space, optimizer=optimizer, evaluations=small * 10, workers=1, store=store
    )
    wall = time.perf_counter() - start
    starts = [trial.outcome.started for trial in result.trials]
    window = small // 5
    cost = {
        mark: (starts[mark - 1] - starts[mark - 1 - window]) / window
        for mark in (small, small * 10)
    }
    own, child = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return {
        "small": cost[small],
        "large": cost[small * 10],
        "wall": wall,
        "main": own / MEGABYTE,
        "all": (own + 3 * child) / MEGABYTE,
    }


def main() -> None:
    options = arguments(__doc__)
    if options.child:
        optimizer, small, store = options.child
        print(json.dumps(measure(optimizer, int(small), store)))
        return
    small = 200 if options.quick else 10_000
    for optimizer in ("random", "auto"):
        with tempfile.TemporaryDirectory() as folder:
            fresh = in_child(optimizer, small, f"{folder}/study.db")
            resumed = in_child(optimizer, small + 1, f"{folder}/study.db")
        ratio = fresh["large"] / fresh["small"]
        print(
            f"{optimizer}: {1e3 * fresh['small']:.2f} ms at {small}, {1e3 * fresh['large']:.2f} ms "
            f"at {10 * small}: {ratio:.2f} times; target 1.5: {verdict(ratio <= 1.5)}\n"
            f"  memory {fresh['main']:.0f} MB, with workers {fresh['all']:.0f} MB; "
            f"target 300: {verdict(fresh['all'] < 300)}\n"
            f"  resuming it for ten more: {resumed['wall']:.1f} s, {resumed['main']:.0f} MB"
        )


if __name__ == "__main__":
    main()
