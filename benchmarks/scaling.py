"""The cost of one evaluation as the store grows tenfold, and the memory that this takes.

One study of a trivial function runs to the larger size. The cost is the wall time from one start
to the next, over a window before each mark. Memory is the peak of the resident sizes of the main
process and all its descendants, added up, so that pages which they share count several times.
"""

import json
import tempfile
import threading
import time
from contextlib import suppress

import psutil

import simcouple as sc
from measuring import arguments, in_child, verdict
from overhead import NAMES, trivial


def watch_memory(samples: list[float]) -> None:
    main = psutil.Process()
    while True:
        with suppress(psutil.Error):
            family = [main, *main.children(recursive=True)]
            samples.append(sum(process.memory_info().rss for process in family) / 1e6)
        time.sleep(0.5)


def measure(optimizer: str, small: int, store: str) -> dict[str, float]:
    memory: list[float] = []
    threading.Thread(target=watch_memory, args=[memory], daemon=True).start()
    space = {name: sc.Real(-1, 1) for name in NAMES}
    how = {"optimizer": optimizer, "evaluations": small * 10, "workers": 1, "store": store}
    start = time.perf_counter()
    result = sc.optimize(trivial, space, **how)
    wall = time.perf_counter() - start
    starts = [trial.outcome.started for trial in result.trials]

    def cost(mark: int, window: int = small // 2) -> float:
        return (starts[mark - 1] - starts[mark - 1 - window]) / window

    return {"small": cost(small), "large": cost(small * 10), "wall": wall, "memory": max(memory)}


def main() -> None:
    options = arguments(__doc__)
    if options.child:
        optimizer, small, store = options.child
        print(json.dumps(measure(optimizer, int(small), store)))
        return
    small = 200 if options.quick else 10_000
    for optimizer in ("random", "ea"):
        with tempfile.TemporaryDirectory() as folder:
            fresh = in_child(optimizer, small, f"{folder}/study.db")
            resumed = in_child(optimizer, small + 1, f"{folder}/study.db")
        ratio = fresh["large"] / fresh["small"]
        print(
            f"{optimizer}: {1e3 * fresh['small']:.2f} ms at {small}, {1e3 * fresh['large']:.2f} ms "
            f"at {10 * small}: {ratio:.2f} times; target 1.5: {verdict(ratio <= 1.5)}\n"
            f"  memory {fresh['memory']:.0f} MB; "
            f"target 300: {verdict(fresh['memory'] < 300)}\n"
            f"  resuming it for ten more: {resumed['wall']:.1f} s"
        )


if __name__ == "__main__":
    main()
