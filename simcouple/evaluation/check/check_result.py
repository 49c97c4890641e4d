"""The result of a check."""

import math
from dataclasses import dataclass, field
from typing import Any

from simcouple.config.plan import Plan
from simcouple.evaluation.check.check_runs import CheckRun
from simcouple.problem.space import Params


@dataclass
class CheckResult:
    """The result of a check. If the `default` design fails, little else is known.

    `effects` names the outputs that each parameter changed. A parameter is `undecided` if its
    changed designs failed or were forbidden, or if it mattered only together with others.
    `noise` is the standard deviation of each output that varies between runs of one design.
    """

    plan: Plan
    default: Params
    is_seeded: bool
    runs: list[CheckRun] = field(default_factory=list)
    repeatable: bool | None = None
    noise: dict[str, float] = field(default_factory=dict)
    effects: dict[str, list[str]] = field(default_factory=dict)
    no_effect: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)
    constant: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[CheckRun]:
        return [run for run in self.runs if run.outcome and run.outcome.status != "ok"]

    @property
    def has_passed(self) -> bool:
        return not (self.failures or self.no_effect)

    @property
    def durations(self) -> list[float]:
        """The durations of the successful runs, in seconds."""
        outcomes = (run.outcome for run in self.runs if run.outcome)
        return [outcome.duration for outcome in outcomes if outcome.status == "ok"]

    @property
    def run_seconds(self) -> float | None:
        return sum(self.durations) / len(self.durations) if self.durations else None

    @property
    def evaluations(self) -> int:
        """The study's budget, or the size of its space if that ends it sooner."""
        problem = self.plan.problem
        size = None if problem.stochastic else problem.space.size
        return min(problem.evaluations, size or problem.evaluations)

    @property
    def study_seconds(self) -> float | None:
        """The time to simulate the whole budget, without the optimizer's time or cache hits."""
        rounds = math.ceil(self.evaluations / self.plan.workers)
        return self.run_seconds and rounds * self.run_seconds

    def to_dict(self) -> dict[str, Any]:
        cached = sum(run.cached for run in self.runs)
        return {
            "runs": len(self.runs),
            "simulated": len(self.runs) - cached,
            "cached": cached,
            "failed": len(self.failures),
            "repeatable": self.repeatable,
            "no_effect": self.no_effect,
            "undecided": self.undecided,
            "effects": self.effects,
            "constant": list(self.constant),
            "noise": self.noise,
            "run_seconds": self.run_seconds,
            "study_seconds": self.study_seconds,
            "failures": [
                {"params": run.params, "failure": run.outcome and run.outcome.failure}
                for run in self.failures
            ],
            "warnings": self.warnings,
        }
