"""Replay beside simulating, and importing and looking up in a growing store.

The net is that of examples/multiphase. A random search runs live on the scan's steps, and then
offline: on the same points, and on points between them. Times are for the whole call, in CPU of
all processes. The tables are grids or scattered points in three parameters; a look-up is timed
once the store is loaded, and the loading apart from it.
"""

import itertools
import random
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import simcouple as sc
from measuring import arguments, cpu_seconds, verdict
from simcouple.evaluation.replay.replay import Replay
from simcouple.evaluation.stored_designs import RunMatcher
from simcouple.evaluation.trial_runs import TrialRun
from simcouple.storage.store import Store

NET = Path(__file__).parents[1] / "examples" / "multiphase" / "net.toml"
SPACE = {name: sc.Real(0, 100) for name in "abc"}
STUDY = "[parameters]\n" + "".join(f"{name} = {{ low = 0, high = 100 }}\n" for name in SPACE)


def cpu(action: Callable[[], object]) -> float:
    began = cpu_seconds()
    action()
    return cpu_seconds() - began


def against_simulating(folder: Path, evaluations: int) -> None:
    study = partial(
        sc.optimize,
        {"name": "petri", "net": NET},
        optimizer="random",
        evaluations=evaluations,
        store=folder / "net.db",
    )
    live = cpu(study)
    print(f"{evaluations} runs of the net: {1e3 * live / evaluations:.1f} ms each")
    between = dict.fromkeys(("Tsource", "Tdrain"), sc.Real(1, 1001))
    for name, space in (("stored points", None), ("interpolated", between)):
        offline = cpu(partial(study, space, offline=True))
        print(
            f"  offline, {name}: {1e3 * offline / evaluations:.2f} ms, {live / offline:.0f} times "
            f"faster; target 100: {verdict(live / offline >= 100)}"
        )


def table(rows: int, is_grid: bool) -> list[tuple[float, ...]]:
    rng = random.Random(0)
    if is_grid:
        steps = rows // 1000
        levels = [[100 * i / (n - 1) for i in range(n)] for n in (25, 40, steps)]
        return list(itertools.product(*levels))
    return [tuple(rng.uniform(0, 100) for _ in "abc") for _ in range(rows)]


def run_at(point: Sequence[float]) -> TrialRun:
    params = dict(zip("abc", point, strict=True))
    return TrialRun(sc.Trial(0, params, 1), "", params)


def no_fidelity(fidelity: object) -> None:
    return None


def measure(folder: Path, rows: int, is_grid: bool) -> dict[str, float]:
    points, rng = table(rows, is_grid), random.Random(1)
    lines = (f"{a},{b},{c},{a * b + c}" for a, b, c in points)
    (folder / "table.csv").write_text("\n".join(["a,b,c,value", *lines]))
    (folder / "study.toml").write_text(STUDY)
    path = Path(tempfile.mkdtemp(dir=folder)) / "study.db"
    load = partial(sc.import_table, folder / "study.toml", folder / "table.csv", store=path)
    times = {"import, s": cpu(load)}
    queries = {
        "hit, us": rng.sample(points, 2000),
        "miss, us": [[rng.uniform(0, 100) for _ in "abc"] for _ in range(2000)],
    }
    with Store(path, write=False) as store:
        model, problem = store.profiles()[0].fingerprint, sc.Problem.parse(SPACE)
        replay = Replay(store, model, problem, RunMatcher(problem, {}), "interpolate")
        times["loading, s"] = cpu(lambda: replay.answer(run_at([1.5] * 3), no_fidelity))
        for name, wanted in queries.items():
            runs = list(map(run_at, wanted))
            began = time.process_time()
            for run in runs:
                replay.answer(run, no_fidelity)
            times[name] = 1e6 * (time.process_time() - began) / len(runs)
    return times


def growth(folder: Path, sizes: tuple[int, int], repeats: int) -> None:
    for is_grid in (True, False):
        rounds = [[measure(folder, rows, is_grid) for rows in sizes] for _ in range(repeats)]
        print(f"{'grid' if is_grid else 'scattered'}: {sizes[0]:,} and {sizes[1]:,} rows")
        for key in rounds[0][0]:
            small, large = (min(pair[side][key] for pair in rounds) for side in (0, 1))
            target = {"import, s": 12, "hit, us": 1.5, "miss, us": 1.5}.get(key)
            judged = f"; target {target}: {verdict(large / small <= target)}" if target else ""
            print(f"  {key:11} {small:8.2f} {large:8.2f}   {large / small:5.2f} times{judged}")


def main() -> None:
    quick = arguments(__doc__).quick
    with tempfile.TemporaryDirectory() as folder:
        against_simulating(Path(folder), 20 if quick else 1000)
        growth(Path(folder), (2000, 20_000) if quick else (10_000, 100_000), 1 if quick else 3)


if __name__ == "__main__":
    main()
