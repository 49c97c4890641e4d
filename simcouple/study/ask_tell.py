"""The ask-and-tell interface, for a study whose trials the user evaluates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from time import time
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary, finalize

from simcouple.config.plan import make_plan
from simcouple.config.registry import Registry
from simcouple.config.run_settings import parse_settings
from simcouple.evaluation.trial_runs import runs_of
from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.outcome import Outcome, Outputs
from simcouple.interfaces.stop_reason import StopReason
from simcouple.interfaces.trial import Trial
from simcouple.interfaces.trial_outcome import join_cases
from simcouple.problem.cases import NO_CASE, split_name
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.store import Store, TrialResult
from simcouple.study.determinism_check import warn_of_roughness
from simcouple.study.optimizer_driver import OptimizerDriver
from simcouple.study.results.result import Result
from simcouple.study.resume import open_study
from simcouple.util.errors import InputError, refuse_unknown


class Study:
    """An ask-and-tell study: ask for trials, evaluate them yourself, and tell the results.

    With a `store`, the same arguments resume the same study later. Trials that were asked for but
    never told are then handed out again first.
    """

    # Running a notebook's cell again must take the store over from the object that it replaces.
    _by_store: ClassVar[WeakValueDictionary[Path, "Study"]] = WeakValueDictionary()

    def __init__(
        self,
        space: Mapping[str, object],
        *,
        objectives: Mapping[str, object] | None = None,
        constraints: Mapping[str, object] | None = None,
        cases: Mapping[str, Mapping[str, Any]] | None = None,
        formulas: Mapping[str, object] | None = None,
        optimizer: object = "auto",
        start: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        evaluations: int = 100,
        seed: int = 0,
        stochastic: bool = False,
        batch: int | None = None,
        store: str | PathLike[str] | None = None,
        stop_when: str | None = None,
    ) -> None:
        given = {"evaluations": evaluations, "seed": seed, "batch": batch, "store": store}
        settings = parse_settings(given | {"workers": 1, "mode": "sync", "stop_when": stop_when})
        tables = {"parameters": space, "objectives": objectives, "constraints": constraints}
        tables |= {"cases": cases, "formulas": formulas}
        tables |= {"optimizer": optimizer, "start": start}  # type: ignore[dict-item]
        plan = make_plan(tables, settings, Registry(), Path.cwd(), stochastic=stochastic)
        if settings.store and (previous := self._by_store.get(settings.store.resolve())):
            previous.close()
        opened = Store(settings.store, write=True)
        self._close = finalize(self, opened.close)
        if settings.store:
            self._by_store[settings.store.resolve()] = self
        self._trial_log = open_study(opened, plan, model=None)
        self._driver = OptimizerDriver(plan, self._trial_log)
        self._to_hand_out = self._trial_log.unfinished()
        self._asked_at: dict[int, float] = {}

    def ask(self, n: int = 1) -> list[Trial]:
        """Return exactly n trials, while the budget and the space last and `stop_when` is unmet."""
        self._require_open()
        if not isinstance(n, Integral) or n < 0:
            raise InputError(f"cannot ask for {n!r} trials.")
        self._to_hand_out = [
            t for t in self._to_hand_out if not self._trial_log.trials[t.number].outcome
        ]
        trials, self._to_hand_out = self._to_hand_out[:n], self._to_hand_out[n:]
        while wanted := min(n - len(trials), self._trial_log.remaining):
            if not (more := self._driver.ask(wanted)):
                if self._is_idle:
                    self._trial_log.stop(self._driver.why_none())
                break
            trials += more
        self._asked_at |= dict.fromkeys((trial.number for trial in trials), time())
        return list(map(self._nested, trials))

    def tell(self, trial: Trial, outputs: Outputs | None) -> Trial:
        """Record a number, a dict of outputs, or None for a failure. Return the ended trial.

        With cases, `outputs` maps each case to its own number or dict.
        """
        self._require_open()
        asked = self._awaited(trial)
        by_case = self._by_case(outputs)
        runs = {case: self._outcome_of(told, case) for case, told in by_case.items()}
        outcome = join_cases(runs)
        started = self._asked_at.get(asked.number, time())
        outcome = replace(outcome, started=started, duration=time() - started)
        trial_log, model = self._trial_log, f"/{self._trial_log.record.id}"
        keys = {
            run.case: CacheKey.of(model, "", run.inputs, asked.seed)
            for run in runs_of(asked, trial_log.problem)
        }
        result: TrialResult = keys.get(NO_CASE)
        if result is None:
            added = {
                case: trial_log.store.cache.add(keys[case], runs[case], "run") for case in runs
            }
            result = {case: id_ for case, id_ in added.items() if id_}
        ended = trial_log.end(asked, outcome, result, is_simulated=True)
        for run in runs.values():
            trial_log.count_run(run, "simulated")
        if self._trial_log.store.path:  # `status` may be reading it.
            self._driver.keep_verdict_current()
        if self._is_idle and self._driver.has_met_condition:
            self._trial_log.stop(StopReason.CONDITION)
        elif self._trial_log.finished >= self._trial_log.record.budget:
            self._trial_log.stop(StopReason.BUDGET)
            warn_of_roughness(self.result.flattened())
        return self._nested(ended)

    @property
    def result(self) -> Result:
        if self._close.alive:
            self._driver.conclude()
        return self._trial_log.result().nested()

    @property
    def best(self) -> Candidate | None:
        is_quick = not (self._trial_log.needs_verdict or self._trial_log.problem.space.vectors)
        return self._trial_log.best() if is_quick else self.result.best

    @property
    def pareto(self) -> list[Candidate]:
        return self.result.pareto

    @property
    def trials(self) -> list[Trial]:
        """The trials that have been told."""
        return [self._nested(trial) for trial in self._trial_log.trials if trial.outcome]

    def close(self) -> None:
        """Release the store. Every result is in it already."""
        if self._close.alive and self._driver.is_resumed:
            self._driver.conclude()
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _nested(self, trial: Trial) -> Trial:
        return replace(trial, params=dict(self._trial_log.problem.space.nest(trial.params)))

    def _by_case(self, outputs: Any) -> Mapping[str, Any]:
        """Return what was told of each run. Flat names such as "stress.lift" will do as well."""
        if not (cases := self._trial_log.problem.cases) or outputs is None:
            return {next(iter(cases), NO_CASE): outputs}
        told: dict[str, Any] = {}
        for key, value in outputs.items() if isinstance(outputs, Mapping) else ():
            name, case = split_name(str(key), cases)
            if case:
                told.setdefault(case, {})[name] = value
            else:
                refuse_unknown([key], cases, "case")
                told[key] = value
        lacking = [case for case in cases if case not in told]
        if lacking and not any(value is None for value in told.values()):
            raise InputError(
                f"the case {lacking[0]!r} is missing. Tell a dict with each case's outputs, or "
                "None for a failure."
            )
        return {case: told[case] for case in cases if case in told}

    def _outcome_of(self, told: object, case: str) -> Outcome:
        """Check one run's outputs. A bare number is the one output that the study needs."""
        problem = self._trial_log.problem
        if told is None:
            return Outcome("failed", failure="reported as failed")
        if not isinstance(told, Mapping):
            is_computed = problem.cases or problem.formulas
            names = (
                problem.missing_from_run(case, {})
                if is_computed
                else [o.name for o in problem.objectives]
            )
            if len(names) == 1:
                told = {names[0]: told}
        outcome = Outcome.of(told, allow_undefined=True)
        if outcome.status == "ok" and (lack := self._trial_log.lacks(outcome, case)):
            if lack in outcome.undefined.values():
                return outcome.as_failure(lack)
            raise InputError(f"{lack} Tell the trial again, or tell None for a failure.")
        return outcome

    def _awaited(self, trial: Trial) -> Trial:
        """Return the study's own copy of a trial that has been asked for and not yet told."""
        trials = self._trial_log.trials
        number = trial.number if isinstance(trial, Trial) else -1
        if not 0 <= number < len(trials) or trials[number].seed != trial.seed:
            raise InputError("tell() needs a trial that this study's ask() gave.")
        if trials[number].outcome:
            raise InputError(f"trial {number} has been told already.")
        return trials[number]

    @property
    def _is_idle(self) -> bool:
        """Whether every trial that was asked for has been told."""
        return self._trial_log.finished == len(self._trial_log.trials)

    def _require_open(self) -> None:
        if not self._close.alive:
            raise InputError("this Study is closed, or a newer one has taken over its store.")
