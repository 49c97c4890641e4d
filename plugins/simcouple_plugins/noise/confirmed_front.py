"""The Pareto front of a noisy simulator, from estimated means and with a confirmed compromise."""

from collections.abc import Iterator, Sequence
from itertools import islice

import moocore
import numpy as np

import simcouple as sc
from simcouple.toolkit import Ending, most_balanced, point_key
from simcouple_plugins.noise.confirmations import default_confirmations
from simcouple_plugins.noise.ranking_and_selection import Selector
from simcouple_plugins.noise.replication_table import Design, ReplicationTable
from simcouple_plugins.noise.subset_selection import at_most
from simcouple_plugins.threads import one_thread
from simcouple_plugins.wrapper import Wrapper

_MAX_DESIGNS, _DRAWS = 300, 2000
"""The most designs in the posterior, and the number of its samples. Both cost time."""


class ConfirmedFront(Wrapper):
    """Wraps a multi-objective search, and ends it by confirming the most balanced design.

    The front that it reports is made of posterior means, since a front of single trials would
    consist of the luckiest.
    """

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
        return islice(iter(self._next, None), n)

    def _next(self) -> sc.Proposal | None:
        budget = self.problem.evaluations
        is_late = budget - self.history.count <= default_confirmations(budget)
        proposal = self._confirmation() if is_late else None
        return proposal or self.next_of_inner() or self._replication()

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        if not (designs := ReplicationTable(self.problem, trials).usable()):
            return None
        if len(designs) > _MAX_DESIGNS:  # Cut by Pareto rank; a finer cut would favour luck.
            ranks = moocore.pareto_rank(np.array([design.candidate.losses for design in designs]))
            last = np.sort(ranks)[_MAX_DESIGNS]
            leading = [design for design, rank in zip(designs, ranks, strict=True) if rank <= last]
            designs = at_most(leading, _MAX_DESIGNS)
        front = self._front(designs)
        losses = [self.problem.losses(means) for _, means in front]
        return sc.Verdict(front[most_balanced(losses)][0], front=front) if front else None

    def _front(self, designs: list[Design]) -> list[tuple[dict[str, object], dict[str, float]]]:
        """Return the feasible, undominated designs, each with its posterior means."""
        problem, selector = self.problem, Selector(self.problem)
        outputs = [o.name for o in problem.objectives] + [c.name for c in problem.limits]
        names = dict.fromkeys(outputs)
        with one_thread():
            draws = [selector.draw(designs, name, _DRAWS, designs)[1] for name in names]
        columns = [own.mean(axis=0).tolist() for own in draws]
        means = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
        pairs = zip(designs, means, strict=True)
        feasible = [(design.params, own) for design, own in pairs if not problem.violation(own)]
        losses = np.array([problem.losses(own) for _, own in feasible])
        is_kept = moocore.is_nondominated(losses) if feasible else []
        return [pair for pair, kept in zip(feasible, is_kept, strict=True) if kept]

    def _confirmation(self) -> sc.Proposal | None:
        """Propose the compromise on a fresh seed. Once its confirmation has begun, it stays."""
        tail = self._ending.tail(self.history.running.values())
        chosen = tail[-1] if tail else self.verdict(self.history.finished)
        return sc.Proposal(chosen.params, "confirm") if chosen else None

    def _replication(self) -> sc.Proposal | None:
        """Propose the least replicated design. This is for a small space that is used up."""
        good = {point_key(t.params): t.params for t in self.history.finished if t.ok}
        turns = sorted(good.values(), key=lambda params: self.history.repeats(params, "replicate"))
        return sc.Proposal(turns[0], "replicate") if turns else None
