"""The result of a check."""

import math
from dataclasses import dataclass, field
from typing import Any

from simcouple.config.plan import Plan
from simcouple.evaluation.check.check_runs import CheckRun, CheckTrial
from simcouple.problem.space import Params


@dataclass
class CheckResult:
    """The result of a check. If the `default` design fails, little else is known.

    `effects` names the outputs that each parameter changed. A parameter is `undecided` if its
    changed designs failed or were forbidden, or if it mattered only together with others.
    `noise` is the standard deviation of each output that varies between runs of one design.
    `identical_cases` are the groups of cases whose outputs never differed.
    """

    plan: Plan
    default: Params
    is_seeded: bool
    trials: list[CheckTrial] = field(default_factory=list)
    repeatable: bool | None = None
    noise: dict[str, float] = field(default_factory=dict)
    effects: dict[str, list[str]] = field(default_factory=dict)
    no_effect: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)
    constant: dict[str, float] = field(default_factory=dict)
    identical_cases: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def runs(self) -> list[CheckRun]:
        return [run for trial in self.trials for run in trial.runs if run.outcome]

    @property
    def failures(self) -> list[CheckTrial]:
        """The trials that failed, in a run or on a formula."""
        return [trial for trial in self.trials if trial.outcome and trial.outcome.status != "ok"]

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
        runs = self.evaluations * (len(self.plan.problem.cases) or 1)
        rounds = math.ceil(runs / self.plan.workers)
        return self.run_seconds and rounds * self.run_seconds

    def to_dict(self) -> dict[str, Any]:
        cached, reread = (sum(getattr(r, key) for r in self.runs) for key in ("cached", "reread"))
        problem = self.plan.problem
        return {
            "runs": len(self.runs),
            "simulated": len(self.runs) - cached,
            "cached": cached,
            **({"reread": reread} if reread else {}),
            "failed": len(self.failures),
            "repeatable": self.repeatable,
            "no_effect": self.no_effect,
            "undecided": self.undecided,
            "effects": self.effects,
            "constant": list(self.constant),
            **({"identical_cases": self.identical_cases} if problem.cases else {}),
            "noise": self.noise,
            "run_seconds": self.run_seconds,
            "study_seconds": self.study_seconds,
            "failures": [
                {"params": problem.space.nest(t.params), "failure": t.outcome and t.outcome.failure}
                for t in self.failures
            ],
            "warnings": self.warnings,
        }
