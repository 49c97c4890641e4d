"""A number with its standard error."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """An output that the simulator estimated, with its standard error."""

    value: float
    error: float
