"""A noisy Pareto front: of estimated means, and with its compromise confirmed."""

from collections.abc import Iterator, Sequence

import moocore
import numpy as np

import simcouple as sc
from simcouple.toolkit import Ending, most_balanced, point_key
from simcouple_plugins.noise.confirmations import usual_confirmations
from simcouple_plugins.noise.contest import Judge
from simcouple_plugins.noise.field import at_most
from simcouple_plugins.noise.tally import Point, Tally
from simcouple_plugins.threads import one_thread
from simcouple_plugins.wrapper import Wrapper

_MOST_POINTS, _DRAWS = 300, 2000


class ConfirmedFront(Wrapper):
    warm_start = True

    def __init__(self, inner: sc.Optimizer) -> None:
        super().__init__()
        self.inner = inner

    def start(self) -> None:
        super().start()
        self._ending = Ending()

    def tell(self, trial: sc.Trial) -> None:
        super().tell(trial)
        self._ending.add(trial)

    def ask(self, n: int) -> Iterator[sc.Proposal]:
        for _ in range(n):
            budget = self.problem.evaluations
            is_late = budget - self.history.count <= usual_confirmations(budget)
            proposal = self._confirmation() if is_late else None
            proposal = proposal or self.next_of_inner()
            if (proposal := proposal or self._replication()) is None:
                return
            yield proposal

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        if not (points := Tally(self.problem, trials).usable()):
            return None
        if len(points) > _MOST_POINTS:  # Whole ranks, or the lucky would be picked from each.
            ranks = moocore.pareto_rank(np.array([point.candidate.losses for point in points]))
            last = np.sort(ranks)[_MOST_POINTS]
            points = at_most(
                [p for p, r in zip(points, ranks, strict=True) if r <= last], _MOST_POINTS
            )
        front = self._front(points)
        losses = [self.problem.losses(means) for _, means in front]
        return sc.Verdict(front[most_balanced(losses)][0], front=front) if front else None

    def _front(self, points: list[Point]) -> list[tuple[dict[str, object], dict[str, float]]]:
        problem, judge = self.problem, Judge(self.problem)
        names = dict.fromkeys(
            [*(o.name for o in problem.objectives), *(c.name for c in problem.limits)]
        )
        with one_thread():
            columns = [
                judge.draw(points, name, _DRAWS, points)[1].mean(axis=0).tolist() for name in names
            ]
        means = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
        feasible = [
            (p.params, m) for p, m in zip(points, means, strict=True) if not problem.violation(m)
        ]
        losses = np.array([problem.losses(own) for _, own in feasible])
        is_kept = moocore.is_nondominated(losses) if feasible else []
        return [pair for pair, kept in zip(feasible, is_kept, strict=True) if kept]

    def _confirmation(self) -> sc.Proposal | None:
        tail = self._ending.tail(self.history.running.values())
        chosen = tail[-1] if tail else self.verdict(self.history.finished)
        return sc.Proposal(chosen.params, "confirm") if chosen else None

    def _replication(self) -> sc.Proposal | None:
        """A small space is used up soon. Its points then take turns."""
        good = {point_key(t.params): t.params for t in self.history.finished if t.ok}
        point = min(good.values(), key=lambda p: self.history.repeats(p, "replicate"), default=None)
        return None if point is None else sc.Proposal(point, "replicate")
