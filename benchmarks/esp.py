"""The precipitator on real OpenFOAM: its cost, its failures, and how far its mesh is from the fine.

OpenFOAM's own time is taken by a shell around each program; starting that shell counts as ours.
Our share is all else from the first evaluation's start to the last one's end. The optimizers are
compared by examples/esp/compare.toml.
"""

import csv
import statistics
import tempfile
from pathlib import Path

from scipy.stats import spearmanr

import simcouple as sc
import simcouple_adapters
from measuring import arguments, verdict
from simcouple_adapters.esp.geometry import SLOT_CHOICES, SLOTS

SHIPPED = Path(simcouple_adapters.__file__).parent / "templates/esp/results.csv"
STOPWATCH = """s=$EPOCHREALTIME; "$@"; code=$?; echo $1 $s $EPOCHREALTIME >> "$0"; exit $code"""


def uniform(kind: str, gates: str = "empty") -> dict[str, str]:
    return {name: gates if name.startswith("gate") else kind for name in SLOTS}


def study(count: int, workers: int, layouts=None, **options) -> list[sc.Trial]:
    how = {"evaluations": count, "workers": workers, "optimizer": "random", "start": layouts}
    return sorted(sc.optimize({"name": "esp", **options}, **how).trials, key=lambda t: t.number)


def span(trials: list[sc.Trial]) -> float:
    starts = [trial.outcome.started for trial in trials]
    return max(trial.outcome.started + trial.duration for trial in trials) - min(starts)


def lap(count: int) -> tuple[float, float, float]:
    """The seconds of an evaluation, our share of them, and what a second worker gains."""
    with tempfile.NamedTemporaryFile("r") as times:
        launcher = f"env LC_ALL=C bash -c '{STOPWATCH}' {times.name}"
        alone = span(study(count, 1, launcher=launcher))
        rows = [line.split() for line in times if line.startswith(("createBaffles", "simpleFoam"))]
        both = span(study(count, 2, launcher=launcher))
    theirs = sum(float(end) - float(start) for _, start, end in rows)
    return alone / count, 1 - theirs / alone, alone / both


def cost(count: int, laps: int) -> None:
    """Short laps in turn, since a shared machine's speed drifts."""
    found = [lap(count) for _ in range(laps)]
    each, ours, speedup = map(statistics.median, zip(*found, strict=True))
    print("two workers, lap by lap:", *(f"{gain:.2f}" for _, _, gain in found))
    print(f"a coarse evaluation: {each:.2f} s; target 4 s: {verdict(each <= 4)}")
    print(f"our share: {ours:.1%}; target 5%: {verdict(ours < 0.05)}")
    print(f"two workers: {speedup:.2f} times the throughput; target 1.8: {verdict(speedup >= 1.8)}")


def failures(count: int) -> None:
    extremes = [uniform(kind, gates) for gates in ("empty", "blocked") for kind in SLOT_CHOICES]
    trials = study(count + len(extremes), 2, extremes)
    failed = sum(not trial.ok for trial in trials)
    unconverged = sum(not trial.outputs["converged"] for trial in trials if trial.ok)
    print(f"{failed} of {len(trials)} failed; target 1%: {verdict(failed < 0.01 * len(trials))}")
    print(f"{unconverged} did not converge")
    for trial in trials[: len(extremes)]:
        print(f"  all {trial.params['front1']}, gates {trial.params['gate1']}: {trial.outputs}")
    losses = [trial.loss for trial in trials[len(extremes) :] if trial.ok]
    print(
        f"  random: {min(losses):.2f} to {max(losses):.2f}, median {statistics.median(losses):.2f}"
    )


def meshes(count: int) -> None:
    with open(SHIPPED) as file:
        rows = sorted(csv.DictReader(file), key=lambda row: float(row["nonuniformity"]))
    spread = rows[:: len(rows) // count][:count]
    layouts = [uniform("plate66"), *({name: row[name] for name in SLOTS} for row in spread)]
    coarse, fine = (study(len(layouts), 2, layouts, mesh=mesh) for mesh in ("coarse", "fine"))
    print("coarse and fine: all plate66, then shipped layouts from the best to the worst")
    for pair in zip(coarse, fine, strict=True):
        print(
            *(
                f"  {t.loss:.3f} {t.outputs['pressure_drop']:.0f} m2/s2 {t.duration:3.0f} s"
                for t in pair
            )
        )
    order = spearmanr([t.loss for t in coarse], [t.loss for t in fine]).statistic
    print(f"rank correlation of the nonuniformity: {order:.2f}")


def main() -> None:
    quick = arguments(__doc__).quick
    cost(*((4, 1) if quick else (20, 5)))
    failures(4 if quick else 200)
    meshes(1 if quick else 9)


if __name__ == "__main__":
    main()
