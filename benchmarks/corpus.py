"""What the comparisons in `corpora.py` have in common."""

from typing import Literal, NamedTuple


class Comparison(NamedTuple):
    """How one model fared here, beside its own tool run by hand.

    It is `left out` if the tool itself does not run it, and `refused` if simcouple declines it
    before any run, with the cause and the fix. A run that fails only here is `different`.
    """

    model: str
    verdict: Literal["equal", "refused", "different", "left out"]
    reason: str = ""
