"""What an optimizer proposes, and the trial that a proposal becomes."""

import json
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial_outcome import with_formulas
from simcouple.problem.problem import Problem
from simcouple.problem.series import Series
from simcouple.problem.space import Params

Role = Literal["search", "replicate", "confirm"]


@dataclass(frozen=True, slots=True)
class Proposal:
    """A design that an optimizer wants evaluated, and the `role` of that trial.

    - `search`: a new design, on a seed of its own.
    - `replicate`: one more trial of a design. Replication k of every design has the same seed.
    - `confirm`: a trial of the chosen winner on a fresh seed. If a study ends with such trials,
      they alone give the figure that it reports.

    `fidelity` overrides options of the simulator. Such a trial informs the search but never wins.
    """

    params: Mapping[str, Any]
    role: Role = "search"
    fidelity: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, proposed: "Mapping[str, Any] | Proposal") -> "Proposal":
        """Return whatever an optimizer has yielded as a proposal."""
        return proposed if isinstance(proposed, Proposal) else cls(proposed)


@dataclass(frozen=True, slots=True)
class Trial:
    """One design on one seed, with its outcome once it has ended.

    `losses` has a number for each objective, and lower is better.
    """

    number: int
    params: Params
    seed: int
    role: Role = "search"
    fidelity: dict[str, Any] | None = None
    outcome: Outcome | None = field(default=None, repr=False)
    cached: bool = False
    losses: tuple[float, ...] = ()
    violation: float = math.inf

    def ended(self, outcome: Outcome, problem: Problem, *, cached: bool = False) -> "Trial":
        """Return this trial with its outcome, and the formulas and losses that follow from it."""
        request = (self.number, self.params, self.seed, self.role, self.fidelity)
        outcome = with_formulas(outcome, self.params, problem)
        if outcome.status != "ok":
            return Trial(*request, outcome, cached)
        outputs = outcome.outputs
        return Trial(*request, outcome, cached, problem.losses(outputs), problem.violation(outputs))

    @property
    def status(self) -> Literal["running", "ok", "failed", "timeout"]:
        return self.outcome.status if self.outcome else "running"

    @property
    def ok(self) -> bool:
        """Whether it gave its outputs."""
        return self.status == "ok"

    @property
    def is_comparable(self) -> bool:
        """Whether it gave its outputs at full fidelity, and so could win."""
        return self.ok and not self.fidelity

    @property
    def feasible(self) -> bool:
        """Whether it gave its outputs and they meet the constraints."""
        return self.violation == 0

    @property
    def loss(self) -> float:
        """The first objective's loss; infinite for a failure."""
        return self.losses[0] if self.losses else math.inf

    @property
    def outputs(self) -> dict[str, float]:
        return self.outcome.outputs if self.outcome else {}

    @property
    def errors(self) -> dict[str, float]:
        """The standard errors of those outputs that are estimates."""
        return self.outcome.errors if self.outcome else {}

    @property
    def series(self) -> dict[str, Series]:
        return self.outcome.series if self.outcome else {}

    @property
    def failure(self) -> str:
        return self.outcome.failure if self.outcome else ""

    @property
    def log_tail(self) -> str:
        return self.outcome.log_tail if self.outcome else ""

    @property
    def duration(self) -> float:
        return self.outcome.duration if self.outcome else 0.0

    @property
    def approximated(self) -> bool:
        """Whether an offline study estimated the outputs from those of other designs."""
        return bool(self.outcome and self.outcome.approximated)

    @property
    def distance(self) -> float:
        """The distance in the unit cube from the nearest stored design, if approximated."""
        return self.outcome.distance if self.outcome else 0.0


def point_key(params: Params, fidelity: Mapping[str, Any] | None = None) -> Hashable:
    """Return a hashable key that is equal for equal designs of one space."""
    values = tuple(map(params.__getitem__, sorted(params)))
    return (values, canonical_json(fidelity)) if fidelity else values


canonical_json = json.JSONEncoder(sort_keys=True, separators=(",", ":"), allow_nan=False).encode
