"""The options that say how sure a noisy study's answer is to be."""

from typing import Literal

from pydantic import Field

import simcouple as sc

DEFAULT_CONFIDENCE = 0.95


class IndifferenceOptions(sc.Optimizer.Options):
    indifference: float = Field(0.0, ge=0)
    """With noise, a point within this much of the best counts as the best."""


class PhaseOptions(IndifferenceOptions):
    confidence: float | None = Field(None, gt=0, lt=1)
    """With noise, stop once the winner is the best with this probability."""
    phase: Literal["both", "search", "identify"] = "both"
    """Give what is left of the budget to one phase. Changing this continues the same study."""
