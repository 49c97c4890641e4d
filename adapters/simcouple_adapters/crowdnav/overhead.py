"""The estimate of the mean trip overhead, after removing the initial transient."""

from itertools import islice, takewhile

import simcouple as sc
from simcouple.toolkit import Outputs
from simcouple_adapters.crowdnav.city import City

_MAX_INHERITED_SHARE = 0.05
"""The share of smart cars that may still be on their first trip when counting begins.

Until then, the trips that end are mostly short ones.
"""
_MAX_EXTENSIONS = 8
"""How often a run that has not settled replaces half of its trips. More cost time in a jam."""
_BATCHES = (5, 10, 20)
"""The numbers of batch means to try. The largest of their standard errors is reported."""


def estimate_overhead(city: City, trips: int, burn_in: int | None) -> Outputs:
    """Return the mean overhead of `trips` trips, after discarding `burn_in` earlier ones.

    If `burn_in` is None, it is found by MSER-5 (White, 1997). The error comes from batch means.
    """
    overheads = city.overheads()
    if burn_in is None:
        early = takewhile(lambda _: city.inherited_share > _MAX_INHERITED_SHARE, overheads)
        dropped = 1 + sum(1 for _ in early)
    else:
        dropped = sum(1 for _ in islice(overheads, burn_in))
    kept = list(islice(overheads, trips))
    cut = sc.find_warm_up(kept)
    for _ in range(_MAX_EXTENSIONS if burn_in is None else 0):
        stale = trips // 2 if cut is None else cut
        kept, dropped = [*kept[stale:], *islice(overheads, stale)], dropped + stale
        # Truncating again would select the calmest stretch, and bias the mean.
        if cut is not None:
            break
        cut = sc.find_warm_up(kept)
    # Short batches are correlated by jams, and a few long ones may agree by luck.
    estimates = [sc.batch_means(kept, batches) for batches in _BATCHES]
    overhead = max(estimates, key=lambda estimate: estimate.error)
    return {"overhead": overhead, "burn_in": dropped, "settled": cut is not None}
