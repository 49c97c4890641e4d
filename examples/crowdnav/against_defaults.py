"""Test whether a study's winner differs from the router's default design.

python against_defaults.py study.toml [PAIRS]
"""

import sys
import tomllib
from pathlib import Path

from scipy import stats

import simcouple as sc

study, pairs = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 10
tables = tomllib.loads(study.read_text())
found = sc.run(study, progress=True)
winner, defaults = found.best.params, found.problem.space.typical()


class HeadToHead(sc.Optimizer):
    """Runs both designs in pairs. Replication k of each has the same seed."""

    def start(self):
        self.owed = [sc.Proposal(params, "replicate") for params in [winner, defaults] * pairs]

    def ask(self, n):
        return [self.owed.pop() for _ in self.owed[:n]]


# Another seed than the study's, so that these runs played no part in choosing the winner.
duel = sc.optimize(
    tables["simulator"],
    tables["parameters"],
    optimizer=HeadToHead,
    evaluations=2 * pairs,
    seed=2**20,
    store=study.with_suffix(".db"),
)
runs = sorted(duel.trials, key=lambda trial: trial.seed)
before, after = ([t.loss for t in runs if t.params == params] for params in (defaults, winner))
low, high = stats.ttest_rel(before, after).confidence_interval()
print(f"Winner: {winner}, with a probability of {found.best.pcs:.0%} ({found.stop_reason})")
print(f"Overhead: {sum(after) / pairs:.4f}, against {sum(before) / pairs:.4f} with the defaults")
print(f"It is lower by {low:.4f} to {high:.4f} (95% interval, {pairs} pairs of runs),")
print("so it cannot be told from them." if low < 0 < high else "so the two differ.")
