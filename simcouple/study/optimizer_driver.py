"""Asking and telling the optimizer, and restoring its state when a study resumes."""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from time import monotonic
from typing import get_args

import numpy as np

from simcouple.config.plan import Plan
from simcouple.evaluation.seeds import Seeds
from simcouple.interfaces.history import History
from simcouple.interfaces.optimizer import ENUMERABLE, Optimizer
from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.trial import Proposal, Role, Trial
from simcouple.problem.space import Params
from simcouple.storage.records import Ask
from simcouple.study.results.trial_log import TrialLog
from simcouple.study.stopping_criteria import Decision, decide
from simcouple.study.warm_start import split_earlier
from simcouple.util.errors import InputError, StudyError, under_key

_log = logging.getLogger("simcouple")

_MOST_DROPPED = 2000
"""Dropped proposals in one ask, beyond the known designs, after which an optimizer is done."""

_VERDICT_SHARE = 0.05
"""The most of a study's time that goes into keeping the stored verdict up to date."""

_ROLES = get_args(Role)


class OptimizerDriver:
    """Asks the optimizer for proposals, turns them into trials, and tells it their results.

    Results are told just before an ask, in the order of their numbers, and both calls go into a
    journal. Repeating the journal's calls rebuilds any optimizer's state, so none has to save its
    own. `dropped` counts the proposals that were known already or not allowed.
    """

    def __init__(self, plan: Plan, trial_log: TrialLog) -> None:
        self.dropped = 0
        self._plan = plan
        self._trial_log = trial_log
        self._problem = trial_log.problem
        self._optimizer = plan.optimizer
        self._allowed_space = (
            self._problem.outer if plan.optimizer.leaves_bounds else self._problem.space
        )
        self._seeds = Seeds(plan.settings.seed, self._problem.stochastic)
        self._history = History()
        self._budget = trial_log.record.first_budget
        self._starts: deque[Params] = deque()
        self._untold: list[int] = []
        self.is_resumed = False
        self._is_waiting = False
        self._next_verdict = self._verdict_cost = 0.0

    def ask(self, n: int) -> list[Trial]:
        """Return up to n new trials, which are in the trial log already."""
        decision = self._decide()
        if decision.is_met:
            return []
        if not self.is_resumed:
            self._resume()
        if not decision.may_search:
            runs = list(filter(None, map(self._admit, decision.confirmations[:n])))
            self._trial_log.begin(runs, None)
            return runs
        self._untold += self._trial_log.take_ended()
        if self._is_waiting and not self._untold:
            return []
        trials: list[Trial] = []
        while self._starts and len(trials) < n:
            if trial := self._admit(Proposal(self._starts.popleft())):
                trials.append(trial)
        ask = None
        if wanted := n - len(trials):
            told = sorted(number for number in set(self._untold) if number in self._history.running)
            first, live = self._history.count, self._plan.live_schedule
            budget = (live and live.budgets.get(first)) or self._trial_log.record.budget
            ask = Ask(told, budget, first, wanted, got=0)
            proposed = self._exchange(ask)
            ask = ask._replace(got=len(proposed))
            trials += proposed
            self._untold = []
        self._is_waiting = not trials
        self._trial_log.begin(trials, ask)
        return trials

    def conclude(self) -> None:
        """Store the optimizer's verdict on the results so far, unless the stored one is current."""
        if not self._trial_log.needs_verdict or type(self._optimizer).verdict is Optimizer.verdict:
            return
        if not self.is_resumed:
            self._resume()
        began, ended = monotonic(), [trial for trial in self._trial_log.trials if trial.outcome]
        verdict = self._optimizer.verdict([*self._trial_log.unrepeated(), *ended])
        self._trial_log.note_verdict(verdict, len(ended))
        # The lesser of two costs, since the first includes slow imports.
        before, self._verdict_cost = self._verdict_cost, monotonic() - began
        self._next_verdict = monotonic() + min(before, self._verdict_cost) / _VERDICT_SHARE

    def keep_verdict_current(self) -> None:
        """Update the verdict if there is time for it, so that `status` shows the current choice."""
        if monotonic() >= self._next_verdict:
            self.conclude()

    def start_over(self) -> None:
        """Restart the optimizer at the next ask, since failures told to it were retracted."""
        self.is_resumed = self._is_waiting = False

    @property
    def has_met_condition(self) -> bool:
        return self._decide().is_met

    def why_none(self) -> StopReason:
        """Return the reason why `ask` gives no trial although none is running."""
        self.conclude()
        if self.has_met_condition:
            return StopReason.CONDITION
        if (verdict := self._trial_log.verdict) and verdict.is_goal and verdict.is_confident:
            return StopReason.CONFIDENT
        space = self._problem.space
        if not 0 < (space.size or 0) <= ENUMERABLE:
            return StopReason.FINISHED
        allowed = filter(self._problem.allows, space.points())
        is_exhausted = all(map(self._history.knows, allowed))
        return StopReason.EXHAUSTED if is_exhausted else StopReason.FINISHED

    def _decide(self) -> Decision:
        if self._plan.stop_when is None:
            return Decision(may_search=True)
        self.conclude()  # Or a sync study's trials would depend on the clock.
        return decide(self._plan.stop_when, self._trial_log)

    def _exchange(self, ask: Ask) -> list[Trial]:
        """Tell the optimizer the trials that `ask` lists, and then collect its proposals."""
        for number in ask.told:
            self._tell(self._trial_log.trials[number])
        if ask.budget != self._budget:
            self._budget = ask.budget
            self._optimizer.extend(ask.budget)
        trials: list[Trial] = []
        limit = self.dropped + _MOST_DROPPED + len(self._history.finished)
        while (wanted := ask.wanted - len(trials)) and self.dropped < limit:
            dropped_before = self.dropped
            for count, proposal in enumerate(self._optimizer.ask(wanted) or (), start=1):
                if count > wanted:
                    raise self._broken(f"it was asked for {wanted} proposals and gave more.")
                if trial := self._admit(proposal):
                    trials.append(trial)
                else:
                    self.dropped += 1
            if self.dropped == dropped_before:
                break
        return trials

    def _tell(self, trial: Trial) -> None:
        self._history.finish(trial)
        self._optimizer.tell(trial)

    def _admit(self, proposal: object) -> Trial | None:
        """Check a proposal and return its trial, or None if it is known already or not allowed."""
        proposal = Proposal(proposal) if isinstance(proposal, Mapping) else proposal
        if not isinstance(proposal, Proposal) or proposal.role not in _ROLES:
            raise self._broken(f"{proposal!r} is neither a dict of parameters nor a Proposal.")
        try:
            params = self._allowed_space.coerce(proposal.params)
        except InputError as error:
            raise self._broken(str(error)) from None
        fidelity = dict(proposal.fidelity or {}) or None
        if not self._history.admits(Proposal(params, proposal.role, fidelity), self._problem):
            return None
        seed = self._seeds.for_proposal(params, proposal, self._history)
        trial = Trial(self._history.count, params, seed, proposal.role, fidelity)
        self._history.begin(trial)
        return trial

    def _resume(self) -> None:
        """Start the optimizer, and bring it to the state in which the study stopped."""
        trial_log = self._trial_log
        # Debugging runs steer nothing.
        known = [t for t in trial_log.earlier if t.number not in trial_log.from_eval]
        self._seeds = replace(self._seeds, generation=-known[-1].number if known else 0)
        starts, earlier = self._plan.starts, list[Trial]()
        if self._optimizer.warm_start:
            starts, earlier = split_earlier(known, starts, trial_log)
        self._starts = deque(starts)
        self._restart(earlier)
        if not all(map(self._replay, self._trial_log.store.asks(self._trial_log.record.id))):
            _log.info(
                "The optimizer now chooses otherwise than before, and goes on from the results."
            )
            self._trial_log.store.forget_asks(self._trial_log.record.id)
            self._restart(earlier)
        self._adopt(len(self._trial_log.trials))
        self._trial_log.take_ended()  # The next line covers them.
        self._untold = [n for n in self._history.running if self._trial_log.trials[n].outcome]
        self.is_resumed = True

    def _restart(self, earlier: list[Trial]) -> None:
        self._budget = self._trial_log.record.first_budget
        self._history = History()
        problem = replace(self._problem, evaluations=self._budget)
        with under_key("optimizer"):
            rng = np.random.default_rng(self._plan.settings.seed)
            self._optimizer.attach(problem, self._history, rng)
        for trial in earlier:
            self._tell(trial)

    def _replay(self, ask: Ask | None) -> bool:
        """Repeat a journal's ask. Return False if the results or the optimizer have changed."""
        stored = self._trial_log.trials
        if ask is None:
            return False
        self._adopt(ask.first)
        if not all(n in self._history.running and stored[n].outcome for n in ask.told):
            return False
        request = attrgetter("params", "role", "fidelity")
        before = stored[ask.first : ask.first + ask.got]
        return list(map(request, self._exchange(ask))) == list(map(request, before))

    def _adopt(self, count: int) -> None:
        """Note the stored trials up to `count` that the optimizer did not propose."""
        for trial in self._trial_log.trials[self._history.count : count]:
            self._history.begin(replace(trial, outcome=None, losses=()))

    def _broken(self, how: str) -> StudyError:
        return StudyError(f"The optimizer {self._plan.labels['optimizer']} is faulty: {how}")
