"""The replay of stored runs, which stands in for the simulator in an offline study."""

import random
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, lru_cache

from simcouple.config.run_settings import OnMiss
from simcouple.evaluation.replay.stored_runs import StoredRuns, replications
from simcouple.evaluation.stored_designs import RunMatcher
from simcouple.evaluation.trial_runs import TrialRun
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial, canonical_json, point_key
from simcouple.problem.cases import NO_CASE
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.records import StoredRun
from simcouple.storage.store import Store
from simcouple.util.errors import InputError, StudyError


class Replay:
    """Answers trials from stored runs. It loads all of them only when a design has none.

    `live` has the trials of the same study when it ran live. They come first, failures included.
    """

    def __init__(
        self,
        store: Store,
        model: str,
        problem: Problem,
        matcher: RunMatcher,
        on_miss: OnMiss,
        live: Iterable[Trial] = (),
    ) -> None:
        self._store = store
        self._model = model
        self._problem = problem
        self._matcher = matcher
        self._on_miss = on_miss
        # The outputs of a trial with cases or formulas are no run's own.
        is_plain = not (problem.cases or problem.derived)
        self._live = {self._key(t): t.outcome for t in live if t.outcome and (is_plain or not t.ok)}
        self._runs_under = lru_cache(4096)(self._look_up)
        self._levels: dict[str, Replay] = {}

    @cached_property
    def scans(self) -> dict[str, StoredRuns]:
        """The stored runs of each case."""
        by_case: dict[str, list[StoredRun]] = {c: [] for c in self._problem.cases or [NO_CASE]}
        for run in self._store.cache.for_replay(self._model):
            if found := self._matcher.split(run.params):
                design, case = found
                by_case[case].append(run if design is run.params else run._replace(params=design))
        scans = {case: StoredRuns(runs, self._problem, case) for case, runs in by_case.items()}
        for case in (case for case, scan in scans.items() if not scan.points):
            whose = f"case {case}" if case else "study"
            raise InputError(
                f"has results of this model, but none that fits the {whose}. They must have its "
                "parameters, its fixed values and its outputs.",
                file=str(self._store.path),
            )
        return scans

    def answer(self, run: TrialRun, fingerprint_at: Callable[[Params], str | None]) -> Outcome:
        """Return a run's outcome.

        `fingerprint_at` gives the model's fingerprint at a fidelity, if the model is at hand.
        """
        if live := self._live.get(self._key(run.trial)):
            failure = live.failure.partition(": ")[2] if live.failure.startswith("case ") else ""
            return replace(live, replayed="exact", failure=(run.case and failure) or live.failure)
        fidelity = run.trial.fidelity
        return (self._level(fidelity, fingerprint_at) if fidelity else self)._from_store(run)

    def _level(self, fidelity: Params, fingerprint_at: Callable[[Params], str | None]) -> "Replay":
        """Return the replay of the runs at one fidelity. Those of another never stand in."""
        if (key := canonical_json(fidelity)) not in self._levels:
            cache = self._store.cache
            model = cache.fingerprint_at(self._model, fidelity) or fingerprint_at(fidelity)
            if not (model and cache.has_results(model)):
                raise InputError(
                    f"the store has no results at the fidelity {fidelity}, and those of another "
                    "cannot stand in. Run the simulator with these options first, or remove them.",
                    "optimizer.fidelity",
                )
            self._levels[key] = Replay(
                self._store, model, self._problem, self._matcher, self._on_miss
            )
        return self._levels[key]

    def _from_store(self, run: TrialRun) -> Outcome:
        trial, key = run.trial, CacheKey.of(self._model, "", run.inputs, None).digest
        if runs := self._runs_under(key, run.case):
            return self._one_of(runs, trial)
        scan = self.scans[run.case]
        index, distance = scan.surface.nearest(trial.params)
        outcome = self._one_of(scan.runs[index], trial)
        if scan.points[index] == trial.params:  # Stored as 1 and asked for as 1.0.
            return outcome
        if self._on_miss == "error":
            raise StudyError(
                f"The store has no result at {trial.params}; the nearest is at "
                f'{scan.points[index]}. Set on_miss to "nearest" or "interpolate", or give '
                "the parameters the steps of the stored designs."
            )
        # Series are not interpolated, and a formula may need them.
        if self._on_miss == "nearest" or (outcome.series and self._problem.derived):
            return replace(outcome, replayed="nearest", distance=distance)
        between = scan.interpolated(trial.params, noisy=(index, outcome))
        return replace(between, replayed="interpolated", distance=distance)

    def _one_of(self, runs: list[StoredRun], trial: Trial) -> Outcome:
        same = [run for run in runs if not self._problem.stochastic or run.seed == trial.seed]
        if same:
            return replace(same[0].outcome, replayed="exact")
        drawn = random.Random(trial.seed).choice(runs) if len(runs) > 1 else runs[0]
        return replace(drawn.outcome, replayed="redrawn")

    def _look_up(self, key: bytes, case: str) -> list[StoredRun]:
        return replications(self._store.cache.at(key), self._problem, case)

    def _key(self, trial: Trial) -> object:
        return point_key(trial.params, trial.fidelity), self._problem.stochastic and trial.seed
