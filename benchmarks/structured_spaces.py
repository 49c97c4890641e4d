"""What `auto` gains from being told a space's structure: order, conditions and linear conditions.

Each row gives the median and the worst regret over the seeds: the best value found, less the
optimum. The shares' loss is a weighted squared distance with a quartic part, so that no quadratic
fits it exactly. The reparametrization is stick-breaking: each share takes a part of what is left,
scaled so that uniform parts give uniform shares.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import simcouple as sc
from measuring import arguments, cpu_seconds, quietly

SIZES = [round(6 * 1.12**i, 1) for i in range(24)]
SHARES = {"w": {"low": 0, "high": 1, "size": 12}}
INTERIOR = np.arange(1, 13) / 78
FACE = np.array([0.4, 0, 0, 0.3, 0, 0, 0.2, 0, 0, 0.1, 0, 0])


class Row(NamedTuple):
    """One way of stating a problem whose optimum is 0. `how` holds keywords of `sc.Study`."""

    problem: str
    way: str
    evaluations: int
    model: Callable[..., float]
    space: dict[str, Any]
    how: dict[str, Any] = {}  # noqa: RUF012


def by_size(a: float, b: float, c: float) -> float:
    return sum(math.log(v / SIZES[i]) ** 2 for v, i in zip((a, b, c), (5, 17, 11), strict=True))


def catalogue_rows() -> list[Row]:
    def by_index(a: int, b: int, c: int) -> float:
        return by_size(SIZES[a], SIZES[b], SIZES[c])

    ways = {
        "Ordered": (by_size, sc.Ordered(SIZES)),
        "by index": (by_index, sc.Integer(0, 23)),
        "Choice": (by_size, sc.Choice(SIZES)),
    }
    return [Row("catalogue", way, 25, f, dict.fromkeys("abc", p)) for way, (f, p) in ways.items()]


def cooler(kind: str, fins: int, height: float, radius: float, pitch: float) -> float:
    if kind == "fin":
        return 0.1 + 0.02 * abs(fins - 7) + (height - 0.7) ** 2
    valley = 3 * (radius - 0.3) ** 2 + 8 * (pitch - 0.5 - 3 * radius**2) ** 2
    return 0.15 if kind == "plain" else math.log1p(valley)


def conditional_rows() -> list[Row]:
    def space(fin: str | None, pin: str | None) -> dict[str, Any]:
        return {
            "kind": sc.Choice(["plain", "fin", "pin"]),
            "fins": sc.Integer(2, 20, when=fin),
            "height": sc.Real(0, 1, when=fin),
            "radius": sc.Real(0, 1, when=pin),
            "pitch": sc.Real(0, 1, when=pin),
        }

    return [
        Row("conditional", "with when", 35, cooler, space("kind == 'fin'", "kind == 'pin'")),
        Row("conditional", "without", 35, cooler, space(None, None)),
    ]


def share_rows(sign: str, place: str, optimum: np.ndarray) -> list[Row]:
    def loss(w: list[float]) -> float:
        offsets = w - optimum
        # The slope presses the shares that are 0 at the optimum against their bound.
        slope = 0.2 * offsets[optimum == 0].sum()
        return float(np.linspace(1, 3, 12) @ offsets**2 + 5 * (offsets @ offsets) ** 2 + slope)

    parts = 12 if sign == "<=" else 11

    def by_parts(u: list[float]) -> float:
        left = np.cumprod([1, *(1 - np.array(u)) ** (1 / np.arange(parts, 0, -1))])
        return loss([*-np.diff(left), left[-1]][:12])

    name, how = f"sum {sign} 1, {place}", {"constraints": {"whole": f"sum(w) {sign} 1"}}
    return [
        Row(name, "auto", 60, loss, SHARES, how),
        Row(name, "random", 60, loss, SHARES, how | {"optimizer": "random"}),
        Row(name, "auto, stick-breaking", 60, by_parts, {"u": SHARES["w"] | {"size": parts}}),
    ]


def regret(row: Row, evaluations: int, seed: int) -> float:
    values = []
    with (
        quietly(),
        sc.Study(row.space, evaluations=evaluations, seed=seed, batch=1, **row.how) as study,
    ):
        while trials := study.ask():
            values.append(row.model(**trials[0].params))
            study.tell(trials[0], values[-1])
    return min(values)


def main() -> None:
    is_quick = arguments(__doc__).quick
    rows = catalogue_rows() + conditional_rows()
    for sign, interior in (("<=", 0.8 * INTERIOR), ("==", INTERIOR)):
        rows += share_rows(sign, "interior", interior) + share_rows(sign, "face", FACE)
    seeds = range(1 if is_quick else 5)
    print(f"{'problem':20}{'stated as':22}{'budget':>6}{'median':>10}{'worst':>10}")
    for row in rows:
        budget = 8 if is_quick else row.evaluations
        found = [regret(row, budget, seed) for seed in seeds]
        print(
            f"{row.problem:20}{row.way:22}{budget:6}{np.median(found):10.2g}{max(found):10.2g}",
            flush=True,
        )
    print(f"{len(seeds)} seeds, {cpu_seconds():.0f} CPU seconds")


if __name__ == "__main__":
    main()
