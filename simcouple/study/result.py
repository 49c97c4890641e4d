"""What a study has found."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from simcouple.contracts.candidate import Candidate
from simcouple.contracts.trial import Trial
from simcouple.problem.problem import Problem


class Stop(StrEnum):
    """Why a study stopped."""

    BUDGET = "budget spent"
    EXHAUSTED = "space exhausted"
    FINISHED = "optimizer finished"
    TIME_LIMIT = "time limit reached"
    FAILURES = "first runs failed"
    INTERRUPTED = "interrupted"
    ERROR = "error"


@dataclass(frozen=True)
class Result:
    """`best` is None until a run meets the constraints; `closest` then comes nearest to them.

    With several objectives `pareto` is the front and `best` its most balanced point.
    `evaluations` and `failed` count the whole study; `simulated` and `cached` count this call.
    """

    best: Candidate | None
    evaluations: int
    simulated: int
    cached: int
    failed: int
    stop_reason: str | None
    study: int
    pareto: list[Candidate] = field(repr=False)
    closest: Candidate | None = field(repr=False)
    trials: list[Trial] = field(repr=False)
    problem: Problem = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        best = self.best and {
            "params": self.best.params,
            "outputs": self.best.outputs,
            "replications": self.best.replications,
            "interval": self.best.interval and list(self.best.interval),
            "pcs": self.best.pcs,
            "feasible": self.best.feasible,
        }
        return {
            "study": self.study,
            "evaluations": self.evaluations,
            "simulated": self.simulated,
            "cached": self.cached,
            "failed": self.failed,
            "stop_reason": self.stop_reason,
            "best": best,
            "pareto": [{"params": point.params, "outputs": point.outputs} for point in self.pareto],
        }
