"""Recognizing a run that succeeded without reaching the solver."""

from collections.abc import Collection

_SHARE = 0.2
_MEASURABLE = 0.05
"""Seconds. Where the usual run is quicker, its time says nothing."""


def early_exit_time(durations: Collection[float]) -> float:
    """Return the duration below which a run is far quicker than usual.

    A script may reject a design with a penalty before the solver starts. Such a success does not
    show that the licence or the server is there.
    """
    usual = sorted(durations)[3 * (len(durations) - 1) // 4] if durations else 0.0
    return _SHARE * usual if usual > _MEASURABLE else 0.0
