"""What a comparison has found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean, median
from typing import Any, Self

from simcouple.comparison.regret import Judge, Judged
from simcouple.stats import rank_tests


@dataclass(frozen=True)
class Gap:
    """How far the answers lie from the optimum. `radius` holds 90% of them."""

    median: float
    mean: float
    radius: float

    @classmethod
    def of(cls, gaps: Sequence[float | None], unit: float | None = 1.0) -> Self | None:
        known = sorted(gap / unit for gap in gaps if gap is not None and unit)
        return (
            cls(median(known), fmean(known), known[math.ceil(0.9 * len(known)) - 1])
            if known
            else None
        )


@dataclass(frozen=True)
class Standing:
    """One optimizer on one problem. `median` and its `interval` are of the objective.

    `relative_regret` is a share of the range of values, and `distance` of the parameters' ranges.
    """

    median: float
    interval: tuple[float, float]
    mean_rank: float
    rank: int
    evaluations: float
    approximated: float
    unanswered: int
    regret: Gap | None
    relative_regret: Gap | None
    distance: Gap | None
    runs: list[Judged] = field(repr=False)


@dataclass(frozen=True)
class Contest:
    """One problem. For a target, the objective's figures are distances from it."""

    objective: str
    sense: str
    basis: str
    p_value: float
    optimizers: dict[str, Standing]

    @classmethod
    def of(cls, judge: Judge, scores: Mapping[str, list[Judged]]) -> Self:
        losses = [[score.loss for score in runs] for runs in scores.values()]
        sign = -1 if judge.objective.sense == "maximize" else 1
        places = zip(
            rank_tests.mean_ranks(losses), rank_tests.significance_ranks(losses), strict=True
        )
        standings = {}
        for (label, runs), own, place in zip(scores.items(), losses, places, strict=True):
            low, high = sorted(sign * end for end in rank_tests.median_interval(own))
            evaluations = sum(run.evaluations for run in runs)
            standings[label] = Standing(
                median=sign * median(own),
                interval=(low, high),
                mean_rank=place[0],
                rank=place[1],
                evaluations=evaluations / len(runs),
                approximated=sum(run.approximated for run in runs) / max(1, evaluations),
                unanswered=own.count(math.inf),
                regret=Gap.of([run.regret for run in runs]),
                relative_regret=Gap.of([run.regret for run in runs], judge.span),
                distance=Gap.of([run.distance for run in runs]),
                runs=runs,
            )
        goal = judge.objective
        return cls(goal.name, goal.sense, judge.basis, rank_tests.kruskal_wallis(losses), standings)


@dataclass(frozen=True)
class Comparison:
    """`simulated` counts the simulator's runs in this call."""

    problems: dict[str, Contest]
    seeds: int
    simulated: int

    @property
    def overall(self) -> dict[str, dict[str, float]]:
        """Each optimizer's `rank` and `mean_rank`, averaged over the problems."""
        contests = list(self.problems.values())
        return {
            label: {
                key: fmean(getattr(contest.optimizers[label], key) for contest in contests)
                for key in ("rank", "mean_rank")
            }
            for label in contests[0].optimizers
        }

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. JSON has no infinity, so that becomes None."""
        return {**_finite(asdict(self)), "overall": self.overall}


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value
