"""How busy the workers are on runs of uneven length, async beside sync.

A run sleeps for 0.1 to 1.9 s and reports how long it really slept. "Whole call" divides that by
the wall time of `optimize`, so it includes starting the processes and the end, where the last
runs finish alone. "While work lasts" covers the time from the first start to the last one.
"""

import random
import tempfile
import time

import simcouple as sc
from measuring import arguments, verdict


def uneven(x: float, y: float) -> dict[str, float]:
    began = time.time()
    time.sleep(random.Random(f"{x} {y}").uniform(0.1, 1.9))
    return {"value": x * x + y * y, "began": began, "ended": time.time()}


def measure(workers: int, mode: str, optimizer: str, each: int) -> tuple[float, float]:
    optimize, space = sc.optimize, {"x": sc.Real(-1, 1), "y": sc.Real(-1, 1)}
    with tempfile.TemporaryDirectory() as folder:
        how = {
            "workers": workers,
            "mode": mode,
            "optimizer": optimizer,
            "store": f"{folder}/study.db",
        }
        start = time.time()
        result = optimize(
            uneven, space, objectives={"value": "minimize"}, evaluations=workers * each, **how
        )
        wall = time.time() - start
    spans = [(trial.outputs["began"], trial.outputs["ended"]) for trial in result.trials]
    first, last = min(spans)[0], max(spans)[0]
    whole = sum(ended - began for began, ended in spans) / wall
    steady = sum(min(ended, last) - began for began, ended in spans) / (last - first)
    return whole / workers, steady / workers


def main() -> None:
    each = 3 if arguments(__doc__).quick else 100
    print(f"{each} runs for each worker")
    for workers in (2, 32):
        for mode, optimizer in (("async", "auto"), ("async", "ea"), ("sync", "ea")):
            whole, steady = measure(workers, mode, optimizer, each)
            target = f"   target 97%: {verdict(whole >= 0.97)}" if mode == "async" else ""
            print(
                f"  {workers:2} workers, {mode:5}, {optimizer:4}: whole call {whole:.1%}, "
                f"while work lasts {steady:.1%}{target}"
            )


if __name__ == "__main__":
    main()
