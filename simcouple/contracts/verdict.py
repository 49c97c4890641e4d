"""An optimizer's answer to a noisy study."""

from dataclasses import dataclass

from simcouple.problem.space import Params


@dataclass(frozen=True)
class Verdict:
    """The point that it takes for the best, and how sure that is.

    `pcs` is the probability that it meets the constraints and that none of the `among` points that
    were compared is better by more than `indifference`. With the probability `confidence`, none is
    better by more than `margin`. `is_goal` says that the study was to reach that confidence.
    """

    params: Params
    pcs: float | None = None
    among: int = 0
    indifference: float = 0.0
    confidence: float = 0.95
    margin: float | None = None
    is_goal: bool = False

    @property
    def is_confident(self) -> bool:
        return self.pcs is not None and self.pcs >= self.confidence
