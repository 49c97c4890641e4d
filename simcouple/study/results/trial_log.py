"""The log of one study's trials, which is kept in memory and in the store at once."""

import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from simcouple.evaluation.required_outputs import missing_output
from simcouple.evaluation.stored_designs import RunMatcher, StoredDesign
from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial, point_key
from simcouple.interfaces.trial_outcome import join_cases
from simcouple.interfaces.verdict import Verdict
from simcouple.problem.cases import NO_CASE
from simcouple.problem.problem import Problem, no_objective
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.records import Ask, StudyRecord
from simcouple.storage.store import Store, TrialResult
from simcouple.study.diagnostics.constant_outputs import ConstantOutputs
from simcouple.study.results.ranking import Ranking, is_fresh
from simcouple.study.results.result import Result
from simcouple.util.errors import InputError

Origin = Literal["simulated", "cached", "reread", "read early"]
"""Where a run came from. An archived one is read again for a trial, or early, before any trial."""


class Answer(NamedTuple):
    """What a study reports so far, with the same meanings as in a `Result`."""

    best: Candidate | None
    pareto: list[Candidate]
    closest: Candidate | None


class TrialLog:
    """A study's trials and their ranking. Any thread may end a trial.

    A trial's number is its index in `trials`. The `earlier` trials are results that were stored
    before the study began, and the number of each is minus its id in the store. Those whose numbers
    are in `from_eval` were debugging runs. `stored_designs` also has the earlier designs that
    lack a case. `simulated`, `cached` and `reread` count runs.
    """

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
        self.reread = 0
        self.stored_designs: list[StoredDesign]
        self.earlier: list[Trial]
        self.earlier_results: dict[int, dict[str, int]]
        self.from_eval: set[int]
        self._load_earlier()
        self._failed_now: set[int] = set()
        simulated = (trial for trial in self.trials if not (trial.cached or problem.objectives))
        self._lone_outputs = Counter(name for trial in simulated for name in trial.outputs)
        self._ended: list[int] = []
        self._lock = threading.RLock()
        self._verdict: Verdict | None
        self._judged_at, self._verdict = store.verdict(record.id) or (0, None)
        if self._judged_at != self.finished:  # Retried failures could bring the count back to it.
            self._judged_at = -1

    def _load_earlier(self) -> None:
        problem, self.stored_designs = self.problem, []
        if stored := self.store.cache.before(self.record.id):
            model = self.record.identity.get("model")
            defaults = next(
                (p.defaults for p in self.store.profiles() if p.fingerprint == model), {}
            )
            self.stored_designs = RunMatcher(problem, defaults).designs(stored)
        self.earlier, self.earlier_results, self.from_eval = [], {}, set()
        for params, seed, runs in self.stored_designs:
            if len(runs) == (len(problem.cases) or 1):
                runs = {case: runs[case] for case in problem.cases or runs}
                number = -min(run.id for run in runs.values())
                outcome = join_cases({case: run.outcome for case, run in runs.items()})
                trial = Trial(number, params, seed or 0).ended(outcome, problem, cached=True)
                self.earlier += [trial] if trial.ok else []
                self.earlier_results[number] = {case: run.id for case, run in runs.items()}
                self.from_eval |= {number for run in runs.values() if run.source == "eval"}
        self.earlier.sort(key=lambda trial: -trial.number)
        self._ranking = Ranking(problem, [*self.trials, *self.earlier])
        self._constant = ConstantOutputs(problem, [*self.earlier, *self.trials])

    def add_earlier(self, results: Sequence[int]) -> None:
        """Add stored runs to those that the study begins with. It must have no trial yet."""
        with self._lock:
            self.store.add_warm_starts(self.record.id, results)
            self._load_earlier()

    @property
    def remaining(self) -> int:
        """How many more trials the budget allows."""
        return max(0, self.record.budget - len(self.trials))

    def unfinished(self) -> list[Trial]:
        return [trial for trial in self.trials[: self.record.budget] if trial.outcome is None]

    def begin(self, trials: list[Trial], ask: Ask | None) -> None:
        self.store.begin_trials(self.record.id, trials, ask)
        self.trials += trials

    def lacks(self, outcome: Outcome, case: str = NO_CASE) -> str | None:
        """Return why a new outcome cannot be scored, or None if it can.

        With no objective, all runs must give the same single output.
        """
        if outcome.undefined and not self.problem.objectives:
            raise no_objective([*outcome.outputs, *outcome.undefined])
        if self.problem.objectives or len(outcome.outputs) != 1 or outcome.replayed:
            return missing_output(self.problem, outcome, case)
        [name] = outcome.outputs
        with self._lock:
            usual, count = next(iter(self._lone_outputs.items()), (name, 0))
            if name == usual:
                self._lone_outputs[name] += 1
                return None
        if count < 2:  # Either of the two could be the stray one.
            raise no_objective([usual, name])
        return f"the output {usual!r} is missing: the run gave only {name!r}."

    def judge(self, outcome: Outcome, cache_key: CacheKey | None, case: str) -> Outcome:
        """Return a run's outcome, as a failure if it lacks an output that the study needs.

        It is cached even then, because the mistake may be in the objective's name.
        """
        try:
            lack = self.lacks(outcome, case) if outcome.status == "ok" else None
        except InputError:  # The study names no objective, but the run itself was good.
            if cache_key and outcome.undefined:
                self.store.cache.add(cache_key, outcome, "run")
            raise
        if lack:
            if cache_key and self.problem.objectives:
                self.store.cache.add(cache_key, outcome, "run")
            return outcome.as_failure(lack)
        has_needless_log = outcome.status == "ok" and outcome.log_tail
        return replace(outcome, log_tail="") if has_needless_log else outcome

    def count_run(self, outcome: Outcome, origin: Origin) -> None:
        with self._lock:
            self.simulated += origin == "simulated"
            self.cached += origin in ("cached", "reread") and not outcome.approximated
            self.reread += origin in ("reread", "read early")

    def end(
        self, trial: Trial, outcome: Outcome, result: TrialResult, is_simulated: bool = False
    ) -> Trial:
        """Commit a trial with the outcome of its runs, and return it with its formulas."""
        cached = not (is_simulated or outcome.approximated)
        try:
            ended = trial.ended(outcome, self.problem, cached=cached)
        except InputError:  # The study names no objective, but the run itself was good.
            if isinstance(result, CacheKey):
                self.store.cache.add(result, outcome, "run")
            raise
        with self._lock:
            self.store.end_trial(self.record.id, ended, outcome, result)
            self.trials[trial.number] = ended
            self._ranking.add(ended)
            self._ended.append(trial.number)
            self.finished += 1
            self.failed += not ended.ok
            self.approximated += outcome.approximated
            if is_simulated and outcome.status != "ok":
                self._failed_now.add(trial.number)
            self._constant.add(ended)
        return ended

    def reopen(self, numbers: Sequence[int]) -> None:
        """Take back failures that were not their designs' fault. They count as never run."""
        with self._lock:
            self.store.reopen_failures(self.record.id, numbers)
            for number in numbers:
                self.trials[number] = replace(self.trials[number], outcome=None)
            self.finished -= len(numbers)
            self.failed -= len(numbers)
            self.simulated -= len(self._failed_now.intersection(numbers))
            self._failed_now.difference_update(numbers)
            self._judged_at = -1

    def unrepeated(self) -> list[Trial]:
        """Return the earlier results that no trial of the study has taken from the cache."""
        if not self.earlier:
            return []

        def run(trial: Trial) -> object:
            return point_key(trial.params), self.problem.stochastic and trial.seed

        own = {run(trial) for trial in self.trials if trial.is_comparable}
        return [trial for trial in self.earlier if run(trial) not in own]

    def take_ended(self) -> list[int]:
        """Return the numbers of the trials that have ended since the last call."""
        with self._lock:
            news, self._ended = self._ended, []
        return news

    def stop(self, reason: str) -> None:
        self.record = replace(self.record, stop_reason=str(reason))
        self.store.update_study(self.record)

    @property
    def needs_verdict(self) -> bool:
        is_open = self.problem.stochastic or len(self.problem.objectives) > 1
        return is_open and self._judged_at != self.finished

    def note_verdict(self, verdict: Verdict | None, evaluations: int) -> None:
        if verdict and not all(map(is_fresh, self.trials)):
            verdict = verdict.choice
        with self._lock:
            if verdict or self._verdict:
                self.store.set_verdict(self.record.id, evaluations, verdict)
            self._judged_at, self._verdict = evaluations, verdict

    @property
    def verdict(self) -> Verdict | None:
        """The optimizer's verdict. If trials have ended since, only its choice is left."""
        verdict = self._verdict
        return verdict.choice if verdict and self.needs_verdict else verdict

    def leaders(self) -> list[Candidate]:
        with self._lock:
            return self._ranking.leaders(self.verdict)

    def best(self) -> Candidate | None:
        with self._lock:
            return self._ranking.best(self.verdict)

    def answer(self) -> Answer:
        """Return the best design. The progress line, the summary and the report all use this."""
        with self._lock:
            verdict, ranking = self.verdict, self._ranking
            best = ranking.best(verdict)
            closest = None if best else next(iter(ranking.leaders()), None)
            return Answer(best, ranking.pareto(verdict), closest)

    def result(self) -> Result:
        with self._lock:
            verdict, variant = self.verdict, self.record.variant
            best, pareto, closest = self.answer()
            is_chosen = bool(best and verdict and (verdict.front or verdict.params == best.params))
            return Result(
                best=best,
                verdict=verdict if is_chosen else None,
                evaluations=self.finished,
                simulated=self.simulated,
                cached=self.cached,
                reread=self.reread,
                failed=self.failed,
                stop_reason=self.record.stop_reason,
                study=self.record.id,
                pareto=pareto,
                closest=closest,
                trials=[trial for trial in self.trials if trial.outcome],
                problem=self.problem,
                offline="offline" in variant,
                approximated=self.approximated,
                virtual_workers=variant["workers"] if "virtual clock" in variant else None,
                about=self.record.about,
                earlier=self.unrepeated(),
                stored_before=self.earlier,
                is_choice_outdated=is_chosen and self.needs_verdict,
            )
