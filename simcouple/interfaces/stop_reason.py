"""The reasons for which a study stops."""

from enum import StrEnum


class StopReason(StrEnum):
    """The reasons for a stop, as the store and `--json` spell them."""

    BUDGET = "budget spent"
    EXHAUSTED = "space exhausted"
    FINISHED = "optimizer finished"
    CONFIDENT = "confidence reached"
    CONDITION = "condition met"
    TIME_LIMIT = "time limit reached"
    FAILURES = "first runs failed"
    OUTAGE = "outage"
    REVISED = "results revised"
    INTERRUPTED = "interrupted"
    ERROR = "error"
