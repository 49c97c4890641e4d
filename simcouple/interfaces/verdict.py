"""An optimizer's answer to a study that is noisy or has several objectives."""

from collections.abc import Sequence
from dataclasses import dataclass

from simcouple.problem.space import Params


@dataclass(frozen=True)
class Verdict:
    """The point that it takes for the best, and how sure that is.

    `pcs` is the probability that it meets the constraints and that none of the `among` points that
    were compared is better by more than `indifference`. With the probability `confidence`, none is
    better by more than `margin`. `feasibility` is the probability of meeting the constraints
    alone. `is_goal` says that the study was to reach that confidence.

    With several objectives `params` is its compromise, and `front` may give the points of the
    Pareto front, each with the estimated means of some outputs.
    """

    params: Params
    pcs: float | None = None
    among: int = 0
    indifference: float = 0.0
    confidence: float = 0.95
    margin: float | None = None
    feasibility: float | None = None
    is_goal: bool = False
    front: Sequence[tuple[Params, dict[str, float]]] = ()

    @property
    def choice(self) -> "Verdict":
        """Without the claim of how sure it is."""
        return Verdict(self.params, front=self.front)

    @property
    def is_confident(self) -> bool:
        return self.pcs is not None and self.pcs >= self.confidence
