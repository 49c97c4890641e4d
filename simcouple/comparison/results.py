"""The results of a comparison: each optimizer's statistics and rank on each problem."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean, median
from typing import Any, Self

from simcouple.comparison.regret import Scorer, StudyScore
from simcouple.stats import rank_tests


@dataclass(frozen=True)
class Gap:
    """A summary of how far the answers lie from the optimum. 90% of them are within `radius`."""

    median: float
    mean: float
    radius: float

    @classmethod
    def of(cls, gaps: Sequence[float | None], unit: float | None = 1.0) -> Self | None:
        """Summarize the gaps as multiples of `unit`. Return None if either is unknown."""
        known = sorted(gap / unit for gap in gaps if gap is not None and unit)
        if not known:
            return None
        return cls(median(known), fmean(known), known[math.ceil(0.9 * len(known)) - 1])


@dataclass(frozen=True)
class OptimizerStats:
    """The statistics of one optimizer on one problem, over the seeds.

    `median` and its `interval` are values of the objective. `relative_regret` is a share of the
    objective's range, and `distance` a share of the parameters' ranges. `runs` has one entry for
    each seed's study.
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
    runs: list[StudyScore] = field(repr=False)


@dataclass(frozen=True)
class Ranking:
    """The ranking of the optimizers on one problem.

    If the objective has a target, its values here are distances from that target.
    """

    objective: str
    sense: str
    basis: str
    p_value: float
    optimizers: dict[str, OptimizerStats]

    @classmethod
    def of(cls, judge: Scorer, scores: Mapping[str, list[StudyScore]]) -> Self:
        """Rank the optimizers by their `scores`, which `judge` has given to each seed's study."""
        losses = [[score.loss for score in runs] for runs in scores.values()]
        sign = -1 if judge.objective.sense == "maximize" else 1
        means, ranks = rank_tests.mean_ranks(losses), rank_tests.significance_ranks(losses)
        optimizers = {}
        for index, (label, runs) in enumerate(scores.items()):
            own = losses[index]
            low, high = sorted(sign * end for end in rank_tests.median_interval(own))
            evaluations = sum(run.evaluations for run in runs)
            optimizers[label] = OptimizerStats(
                median=sign * median(own),
                interval=(low, high),
                mean_rank=means[index],
                rank=ranks[index],
                evaluations=evaluations / len(runs),
                approximated=sum(run.approximated for run in runs) / max(1, evaluations),
                unanswered=own.count(math.inf),
                regret=Gap.of([run.regret for run in runs]),
                relative_regret=Gap.of([run.regret for run in runs], judge.span),
                distance=Gap.of([run.distance for run in runs]),
                runs=runs,
            )
        goal = judge.objective
        return cls(
            goal.name, goal.sense, judge.basis, rank_tests.kruskal_wallis(losses), optimizers
        )


@dataclass(frozen=True)
class Comparison:
    """The results of a comparison. `simulated` counts the simulator's runs in this call."""

    problems: dict[str, Ranking]
    seeds: int
    simulated: int

    @property
    def overall(self) -> dict[str, dict[str, float]]:
        """Each optimizer's `rank` and `mean_rank`, averaged over the problems."""
        rankings = list(self.problems.values())
        return {
            label: {
                key: fmean(getattr(ranking.optimizers[label], key) for ranking in rankings)
                for key in ("rank", "mean_rank")
            }
            for label in rankings[0].optimizers
        }

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints. JSON has no infinity, so that becomes None."""
        finite = json.loads(json.dumps(asdict(self)), parse_constant=lambda _: None)
        return {**finite, "overall": self.overall}
