"""Which trips count, and the estimate that they give."""

from itertools import islice, takewhile

import simcouple as sc
from simcouple_adapters.crowdnav.city import City

_MAX_INHERITED_SHARE = 0.05
"""The share of smart cars that may still be on their first trip when counting begins.

Until then, the trips that end are mostly short ones.
"""
_MAX_EXTENSIONS = 8
_BATCHES = (5, 10, 20)


def estimate_overhead(
    city: City, trips: int, burn_in: int | None
) -> dict[str, float | sc.Estimate]:
    """The mean of `trips` overheads, after `burn_in` others or as many as the data ask for."""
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
        # Cutting again and again would hunt for the calmest stretch.
        if cut is not None:
            break
        cut = sc.find_warm_up(kept)
    # Jams outlast short batches, and a few long ones may agree by luck.
    estimates = [sc.batch_means(kept, batches) for batches in _BATCHES]
    overhead = max(estimates, key=lambda estimate: estimate.error)
    return {"overhead": overhead, "burn_in": dropped, "settled": cut is not None}
