"""The optimizer `identify`: a search, then selection of the best design, then its confirmation."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Ending, under_key
from simcouple_plugins.noise.confirmations import MIN_CONFIRMATIONS, default_confirmations
from simcouple_plugins.noise.options import DEFAULT_CONFIDENCE, PhaseOptions
from simcouple_plugins.noise.probability_of_correct_selection import Selection
from simcouple_plugins.noise.ranking_and_selection import Selector, final_verdict
from simcouple_plugins.noise.replication_table import Design, ReplicationTable
from simcouple_plugins.nondominated_sorting import require_one_objective
from simcouple_plugins.wrapper import Wrapper, build_inner

_IDENTIFICATION_SHARE, _MAX_IDENTIFICATION = 0.15, 500
"""The default budget for selection, which makes the winner surer and the search shorter."""
_MIN_ALLOCATION = 3
"""At least this many replications are planned at once, since each plan needs a posterior."""
_DRAWS = 1000
"""The number of posterior samples for decisions during the study. The verdict uses more."""


class Identify(Wrapper):
    """Searches with any optimizer, replicates by OCBA until the best is known, and confirms it.

    This is Algorithm 7 of Moosbauer's thesis, Noisy Bayesian Optimization for Model Selection in
    Machine Learning. It adds an indifference zone, and fresh seeds for the winner.
    """

    __key_name__ = "simcouple_plugins.Identify"

    class Options(PhaseOptions):
        """The options of `identify`."""

        optimizer: Any = "auto"
        """The optimizer that searches: a name, or a table of name and options."""
        confidence: float | None = Field(0.95, gt=0, lt=1)
        """Stop once the probability of correct selection reaches this value."""
        identification: int | None = Field(None, ge=0)
        """The evaluations kept for selecting the best. Default: 15% of all, and at most 500."""
        search: int | None = Field(None, ge=1)
        """The evaluations of the search, instead of `identification`. A larger budget then goes to
        selecting the best.
        """
        confirmation: int | None = Field(None, ge=0)
        """The winner's trials on fresh seeds. Default: 10% of the evaluations, from 3 to 50."""

    options: Options
    warm_start = True
    steering = ("phase",)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if self.options.search and self.options.identification is not None:
            raise sc.InputError("and identification both divide the budget. Keep one.", "search")
        self.inner = build_inner(self.options.optimizer)
        self.leaves_bounds = self.inner.leaves_bounds

    def start(self) -> None:
        if self.problem.stochastic:
            require_one_objective(self.problem)
        if self.options.identification and self.problem.stochastic and self._search_ends < 2:
            raise sc.InputError(
                f"leaves none of the {self.problem.evaluations} evaluations for the search. "
                "Lower it, or raise them.",
                "identification",
            )
        with under_key("optimizer"):
            searched = replace(self.problem, evaluations=self._search_ends)
            self.inner.attach(searched, self.history, self.rng)
        self._table = ReplicationTable(self.problem)
        self._selector = Selector(self.problem)
        self._planned: deque[Design] = deque()
        self._ending = Ending()
        self._selection: Selection | None = None
        self._selected_at, self._is_sure = 0, False

    def extend(self, evaluations: int) -> None:
        self.problem = replace(self.problem, evaluations=evaluations)
        self.inner.extend(self._search_ends)

    def tell(self, trial: sc.Trial) -> None:
        self._table.add(trial)
        self._ending.add(trial)
        if trial.number >= 0 or self.inner.warm_start:
            self.inner.tell(trial)

    def ask(self, n: int) -> Iterator[sc.Proposal]:
        return islice(iter(self._next, None), n)

    def verdict(self, trials: Sequence[sc.Trial]) -> sc.Verdict | None:
        table = ReplicationTable(self.problem, trials)
        if not (self.problem.stochastic and table.usable()):
            return None
        confirmed = [trial for trial in Ending().tail(trials) if trial.ok]
        winner = table.design(confirmed[-1].params) if confirmed else None
        return final_verdict(table, winner, self.options.indifference, self.options.confidence)

    @property
    def _confirmations(self) -> int:
        given = self.options.confirmation
        return default_confirmations(self.problem.evaluations) if given is None else given

    @property
    def _search_ends(self) -> int:
        """The number of evaluations after which the search ends."""
        budget, reserved = self.problem.evaluations, self.options.identification
        if not self.problem.stochastic or self.options.phase == "search":
            return budget
        if reserved is None:
            default = min(int(_IDENTIFICATION_SHARE * budget), _MAX_IDENTIFICATION)
            reserved = 0 if self.options.search else default
        return max(1, min(self.options.search or budget, budget - reserved - self._confirmations))

    def _next(self) -> sc.Proposal | None:
        """Return the next proposal of whichever phase the study is in."""
        self._table.count_pending(self.history.running.values())
        if not self.problem.stochastic:
            return self._search()
        is_searching = self.history.count < self._search_ends and self.options.phase != "identify"
        if is_searching and (proposal := self._search()):
            return proposal
        if len(usable := self._table.usable()) < 2 and (proposal := self._search()):
            return proposal
        if next_retry := self._table.next_retry():
            return sc.Proposal(next_retry.params, "replicate")
        if usable and self.space.size == 1:  # With no choice to make, all trials confirm.
            return sc.Proposal(usable[0].params, "confirm")
        if not usable:
            running = list(self.history.running.values())
            return sc.Proposal(running[-1].params, "replicate") if running else None
        if is_searching and any(t.role == "search" for t in self.history.running.values()):
            return self._identify()  # The search has not ended; it is waiting for results.
        return self._identify() if self.options.phase == "search" else self._end()

    def _end(self) -> sc.Proposal | None:
        """Return the next proposal after the search, or None once the winner is confirmed."""
        tail, wanted = self._ending.tail(self.history.running.values()), self._confirmations
        winner = self._table.design(tail[-1].params) if tail else None
        if winner and self._has_failed(winner):
            winner, tail = None, []
        if winner and len(tail) < wanted:
            return sc.Proposal(winner.params, "confirm")
        has_goal, is_confirmed = self.options.confidence is not None, len(tail) >= wanted
        if has_goal and is_confirmed and ((tail and self.history.running) or self._is_done()):
            return None
        is_late = self.problem.evaluations - self.history.count <= wanted
        if not is_late and (self._planned or not self._is_confident()):
            return self._identify()
        if is_late or (has_goal and not is_confirmed):
            self._planned.clear()
            return sc.Proposal((winner or self._current_selection().leader).params, "confirm")
        # Spare evaluations go back to the search, until a new design casts doubt on the winner.
        is_free = not has_goal and self.options.phase == "both"
        return (self._search() if is_free else None) or self._identify()

    def _has_failed(self, winner: Design) -> bool:
        """Return whether the winner's confirmation should be abandoned.

        That is so if it mostly fails, or if it is probably infeasible and there is budget left to
        confirm another design.
        """
        has_time = self.problem.evaluations - self.history.count >= MIN_CONFIRMATIONS
        if not (self.problem.limits and has_time):
            return not winner.is_usable
        selection = self._current_selection()
        return winner is not selection.leader and selection.feasibility_of(winner) < 0.5

    def _search(self) -> sc.Proposal | None:
        self._planned.clear()
        return self.next_of_inner()

    def _identify(self) -> sc.Proposal:
        """Propose the replication that OCBA plans next."""
        if not self._planned:
            count = max(_MIN_ALLOCATION, self.problem.batch, self.history.count // 50)
            self._planned += self._current_selection().allocate(count, self.options.indifference)
        return sc.Proposal(self._planned.popleft().params, "replicate")

    def _current_selection(self) -> Selection:
        """Return the selection, which is renewed once enough new trials have finished."""
        # In a large study one more trial changes little, and workers would wait for the update.
        new_trials = len(self.history.finished) - self._selected_at
        enough = max(1, len(self.history.running) // 2, self.history.count // 200)
        if self._selection is None or new_trials >= enough:
            self._selected_at = len(self.history.finished)
            self._selection = selection = self._selector.selection(self._table.usable(), _DRAWS)
            confidence = self.options.confidence or DEFAULT_CONFIDENCE
            verdict = selection.verdict(selection.leader, self.options.indifference, confidence)
            self._is_sure = verdict.is_confident
        return self._selection

    def _is_confident(self) -> bool:
        self._current_selection()
        return self._is_sure

    def _is_done(self) -> bool:
        """Return whether the confidence is reached, by the same verdict that the study reports."""
        is_plausible = self._confirmations or (not self._planned and self._is_confident())
        verdict = self.verdict(self.history.finished) if is_plausible else None
        return bool(verdict and verdict.is_confident)
