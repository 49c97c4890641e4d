"""An optimizer's choice of the best design, under noise or with several objectives."""

from collections.abc import Sequence
from dataclasses import dataclass

from simcouple.problem.space import Params


@dataclass(frozen=True)
class Verdict:
    """The design that an optimizer selects as the best, and how sure that selection is.

    `pcs` is the probability of correct selection: that the design meets the constraints, and that
    none of the `among` designs compared is better by more than `indifference`. With the probability
    `confidence`, none is better by more than `margin`. `feasibility` is the probability of meeting
    the constraints alone. `is_goal` says that the study was asked to reach that confidence.

    With several objectives `params` is the suggested compromise, and `front` may give the designs
    of the Pareto front, each with the estimated means of some outputs.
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
        """The same choice, without the claim of how sure it is."""
        return Verdict(self.params, front=self.front)

    @property
    def is_confident(self) -> bool:
        return self.pcs is not None and self.pcs >= self.confidence
