"""The options that say how sure the answer of a noisy study must be."""

from typing import Literal

from pydantic import Field

import simcouple as sc

DEFAULT_CONFIDENCE = 0.95


class IndifferenceOptions(sc.Optimizer.Options):
    """The option that all optimizers for noisy simulators share."""

    indifference: float = Field(0.0, ge=0)
    """The indifference zone: with noise, a design this close to the best counts as the best."""


class PhaseOptions(IndifferenceOptions):
    """The options of optimizers that first search and then select the best design."""

    confidence: float | None = Field(None, gt=0, lt=1)
    """With noise, stop once the probability of correct selection reaches this value."""
    phase: Literal["both", "search", "identify"] = "both"
    """Give the rest of the budget to one phase. Changing this continues the same study."""
