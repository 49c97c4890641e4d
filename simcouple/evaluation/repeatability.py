"""Comparing a run with an earlier one that has the same cache key."""

import math

from simcouple.interfaces.outcome import Outcome

ADVICE = "A noisy simulator should take the seed, or say stochastic = true."


def difference(stored: Outcome, new: Outcome) -> str | None:
    """Describe how two runs with one cache key differ, or return None if only by rounding."""
    for name in (name for name in stored.outputs if name in new.outputs):
        if not math.isclose(stored.outputs[name], new.outputs[name], rel_tol=1e-6, abs_tol=1e-12):
            return (
                f"gave {name} = {new.outputs[name]:.7g}, but the same one gave "
                f"{stored.outputs[name]:.7g} before"
            )
    return None
