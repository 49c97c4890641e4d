"""One study's trials, in memory and in the store at once."""

import threading
from collections import Counter
from dataclasses import replace

from simcouple.contracts.candidate import Candidate
from simcouple.contracts.outcome import Outcome
from simcouple.contracts.trial import Trial
from simcouple.contracts.verdict import Verdict
from simcouple.errors import InputError
from simcouple.findings.ranking import Ranking, is_fresh
from simcouple.findings.result import Result
from simcouple.problem.problem import Problem, no_objective
from simcouple.store.records import Address, Ask, StudyRecord
from simcouple.store.store import Store


class Ledger:
    """A trial's number is its index in `trials`. Any thread may end a trial."""

    def __init__(self, store: Store, record: StudyRecord, problem: Problem) -> None:
        self.store = store
        self.record = record
        self.problem = problem
        self.trials = store.trials(record.id, problem)
        self.finished = sum(trial.outcome is not None for trial in self.trials)
        self.failed = self.finished - sum(trial.ok for trial in self.trials)
        self.approximated = sum(trial.approximated for trial in self.trials)
        self.simulated = 0
        self.cached = 0
        self._ranking = Ranking(problem, self.trials)
        simulated = (trial for trial in self.trials if not (trial.cached or problem.objectives))
        self._lone_outputs = Counter(name for trial in simulated for name in trial.outputs)
        self._news: list[int] = []
        self._lock = threading.Lock()
        self._verdict: Verdict | None
        self._judged_at, self._verdict = store.verdict(record.id) or (0, None)
        if self._judged_at != self.finished:  # Retried failures could bring the count back to it.
            self._judged_at = -1

    @property
    def remaining(self) -> int:
        """How many more trials the budget allows."""
        return max(0, self.record.budget - len(self.trials))

    def unfinished(self) -> list[Trial]:
        return [trial for trial in self.trials[: self.record.budget] if trial.outcome is None]

    def begin(self, trials: list[Trial], ask: Ask | None) -> None:
        self.store.begin_trials(self.record.id, trials, ask)
        self.trials += trials

    def lacks(self, outcome: Outcome) -> str | None:
        """Why a new result cannot be judged. With no objective, all runs must give one output."""
        if self.problem.objectives or len(outcome.outputs) != 1 or outcome.replayed:
            return self.problem.lacks(outcome.outputs)
        [name] = outcome.outputs
        with self._lock:
            usual, count = next(iter(self._lone_outputs.items()), (name, 0))
            if name == usual:
                self._lone_outputs[name] += 1
                return None
        if count < 2:  # Either of the two could be the stray one.
            raise no_objective([usual, name])
        return f"the output {usual!r} is missing: the run gave only {name!r}."

    def judge(self, outcome: Outcome, address: Address | None) -> Outcome:
        """The outcome, turned into a failure if it lacks an output that the study needs.

        It is cached even then: the mistake may be in the objective's name.
        """
        if outcome.status == "ok" and (lack := self.lacks(outcome)):
            if address and self.problem.objectives:
                self.store.add_result(address, outcome, "run")
            return replace(outcome, status="failed", failure=lack, outputs={}, errors={}, series={})
        return (
            replace(outcome, log_tail="")
            if outcome.status == "ok" and outcome.log_tail
            else outcome
        )

    def end(self, trial: Trial, outcome: Outcome, result: Address | int | None) -> Trial:
        """Commit a judged outcome. `result` is where to cache it, a hit's id, or None offline."""
        simulated = isinstance(result, Address)
        cached = not (simulated or outcome.approximated)
        try:
            ended = trial.ended(outcome, self.problem, cached=cached)
        except InputError:  # The study names no objective, but the run itself was good.
            if isinstance(result, Address):
                self.store.add_result(result, outcome, "run")
            raise
        with self._lock:
            self.store.end_trial(self.record.id, ended, result)
            self.trials[trial.number] = ended
            self._ranking.add(ended)
            self._news.append(trial.number)
            self.finished += 1
            self.failed += not ended.ok
            self.cached += cached
            self.simulated += simulated
            self.approximated += outcome.approximated
        return ended

    def take_news(self) -> list[int]:
        """The numbers of the trials that have ended since the last call."""
        with self._lock:
            news, self._news = self._news, []
        return news

    def stop(self, reason: str) -> None:
        self.record = replace(self.record, stop_reason=str(reason))
        self.store.update_study(self.record)

    @property
    def needs_verdict(self) -> bool:
        is_open = self.problem.stochastic or len(self.problem.objectives) > 1
        return is_open and self._judged_at != self.finished

    def note_verdict(self, verdict: Verdict | None, evaluations: int) -> None:
        if verdict:
            if not all(map(is_fresh, self.trials)):
                verdict = verdict.choice
            self.store.set_verdict(self.record.id, evaluations, verdict)
        self._judged_at, self._verdict = evaluations, verdict

    @property
    def verdict(self) -> Verdict | None:
        """Of one that later results have overtaken, only the choice is left."""
        verdict = self._verdict
        return verdict.choice if verdict and self.needs_verdict else verdict

    def leaders(self) -> list[Candidate]:
        with self._lock:
            return self._ranking.leaders(self.verdict)

    def best(self) -> Candidate | None:
        with self._lock:
            return self._ranking.best(self.verdict)

    def result(self) -> Result:
        with self._lock:
            verdict, variant = self.verdict, self.record.variant
            best = self._ranking.best(verdict)
            return Result(
                best=best,
                verdict=verdict
                if best and verdict and (verdict.front or verdict.params == best.params)
                else None,
                evaluations=self.finished,
                simulated=self.simulated,
                cached=self.cached,
                failed=self.failed,
                stop_reason=self.record.stop_reason,
                study=self.record.id,
                pareto=self._ranking.pareto(verdict),
                closest=None if best else next(iter(self._ranking.leaders()), None),
                trials=[trial for trial in self.trials if trial.outcome],
                problem=self.problem,
                offline="offline" in variant,
                approximated=self.approximated,
                virtual_workers=variant["workers"] if "virtual clock" in variant else None,
                about=self.record.about,
            )
