"""The designs that `auto` needs to bring the girder of examples/girder down to 50.0 kg.

Each study has the example's budget of 35 designs, one worker and a store of its own. It needs
CalculiX.
"""

import math
import shutil
import statistics
import tempfile
from pathlib import Path

import simcouple as sc
from measuring import arguments, quietly, verdict

EXAMPLE = Path(__file__).parents[1] / "examples" / "girder"
TARGET = 50.0


def search(seed: int, budget: int) -> sc.Result:
    with tempfile.TemporaryDirectory() as folder, quietly():
        ignored = shutil.ignore_patterns("*.db*", "*.runs")
        shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True, ignore=ignored)
        how = {"workers": 1, "evaluations": budget, "stop_when": f"mass <= {TARGET}"}
        return sc.run(Path(folder, "study.toml"), seed=seed, **how)


def main() -> None:
    options = arguments(__doc__)
    seeds, budget = ([0], 3) if options.quick else (range(5), 35)
    masses = []
    for seed in seeds:
        result = search(seed, budget)
        masses.append(result.best.outputs["mass"] if result.best else math.inf)
        print(f"seed {seed}: {masses[-1]:.3f} kg after {result.evaluations} designs", flush=True)
    median = statistics.median(masses)
    print(f"median {median:.3f} kg; target {TARGET}: {verdict(median <= TARGET)}")


if __name__ == "__main__":
    main()
