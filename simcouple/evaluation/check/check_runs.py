"""The runs of a check, which come from the cache or the executor and belong to no study."""

import logging
import shutil
from collections import deque
from collections.abc import Hashable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.required_outputs import missing_output
from simcouple.evaluation.runs import RunFactory
from simcouple.evaluation.seeds import Seeds
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial, point_key
from simcouple.problem.space import Params
from simcouple.storage.store import Store

_log = logging.getLogger("simcouple")

_POLL_SECONDS = 0.5


@dataclass
class CheckRun:
    """One run of a design. `repeat` is 0 for the design's first run."""

    params: Params
    repeat: int
    seed: int
    folder: Path
    outcome: Outcome | None = None
    cached: bool = False
    attempts: int = 0


class CheckRuns:
    """Makes the runs of a check in parallel, each one only once.

    Every design gets the seed that a study would give the `default` one, so that only the
    parameters differ. A noisy model that takes no seed gets a nominal seed for each repeat, as in a
    study.
    """

    def __init__(self, resolved: ResolvedStudy, store: Store, runs: Path, default: Params) -> None:
        assert resolved.model and resolved.executor
        self._model, self._executor = resolved.model, resolved.executor
        self._problem, self._settings = resolved.plan.problem, resolved.plan.settings
        self._cache = None if self._model.untraced else store.cache
        self._factory = RunFactory(self._model, self._settings, runs, study=0)
        self._seeds = Seeds(self._settings.seed, self._problem.stochastic)
        self._default, self._seed = default, self._seeds.for_search(default)
        self._folder = runs / "check"
        self._runs: dict[Hashable, CheckRun] = {}
        self._waiting: deque[CheckRun] = deque()
        self._running: dict[Future[Outcome], CheckRun] = {}
        self.is_unseeded = self._problem.stochastic and not self._model.takes_seed
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def ended(self) -> list[CheckRun]:
        return [run for run in self._runs.values() if run.outcome]

    def request(self, params: Params, count: int = 1, urgent: bool = False) -> list[CheckRun]:
        """Return a design's first `count` runs, and queue those that are new."""
        keys = [(point_key(params), repeat) for repeat in range(count)]
        for repeat, key in enumerate(keys):
            if key not in self._runs:
                seed = self._seeds.common(repeat) if repeat and self.is_unseeded else self._seed
                run = CheckRun(params, repeat, seed, self._folder / f"{len(self._runs):05d}")
                self._runs[key] = run
                (self._waiting.appendleft if urgent else self._waiting.append)(run)
        return [self._runs[key] for key in keys]

    def successes(self, runs: list[CheckRun]) -> list[Outcome]:
        """Wait for these runs, and return the outcomes of those that succeeded."""
        while any(run.outcome is None for run in runs):
            self._launch()
            if any(run.outcome is None for run in runs):
                self._executor.idle()
                self._collect()
        return [run.outcome for run in runs if run.outcome and run.outcome.status == "ok"]

    def stop_using_cache(self) -> None:
        """Queue again the runs that came from the cache, and add nothing more to the cache."""
        self._cache = None
        for run in (run for run in self._runs.values() if run.cached):
            run.outcome, run.cached = None, False
            self._waiting.append(run)

    def _launch(self) -> None:
        while self._waiting and len(self._running) < self._executor.slots:
            run = self._waiting.popleft()
            if not self._find(run):
                job = self._factory.job(Trial(0, run.params, run.seed), str(run.folder))
                self._running[self._executor.submit(job)] = run

    def _collect(self) -> None:
        # An executor that has no slots yet is waited for in the same way.
        done, _ = wait(self._running or [Future()], _POLL_SECONDS, FIRST_COMPLETED)
        for future in done:
            run, outcome = self._running.pop(future), future.result()
            self._store(run, outcome)
            run.attempts += 1
            if (outcome := self._require_outputs(outcome)).status == "ok":
                if self._settings.keep != "all" and (run.repeat or run.params != self._default):
                    shutil.rmtree(run.folder, ignore_errors=True)
            elif run.attempts <= self._settings.retries:
                self._waiting.appendleft(run)
                continue
            run.outcome = outcome
            if outcome.duration > 1:  # Quicker runs would only flood the terminal.
                position = f"{len(self.ended)} of {len(self._runs)}"
                _log.info("Run %s: %s, %.0f s", position, outcome.status, outcome.duration)

    def _find(self, run: CheckRun) -> bool:
        """Answer a run from the cache if possible, and return whether that was done.

        The default design's second run is always simulated, to show that the model works now.
        """
        is_second = run.repeat == 1 and run.params == self._default
        if not self._cache or is_second or (run.repeat and not self.is_unseeded):
            return False
        cache_key = self._factory.cache_key(Trial(0, run.params, run.seed))
        hit = self._cache.find(cache_key, any_version=self._settings.reuse_versions)
        # An imported run may be rounded, which would look like an effect.
        if hit and hit.source != "import" and self._require_outputs(hit.outcome).status == "ok":
            run.outcome, run.cached = hit.outcome, True
        return run.cached

    def _store(self, run: CheckRun, outcome: Outcome) -> None:
        """Add a successful run to the cache, unless that already has a usable run of its kind."""
        if not self._cache or outcome.status != "ok":
            return
        cache_key = self._factory.cache_key(Trial(0, run.params, run.seed))
        stored = self._cache.find(cache_key, any_version=self._settings.reuse_versions)
        if stored is None or (
            self._require_outputs(stored.outcome).status != "ok" and not run.repeat
        ):
            self._cache.add(cache_key, outcome, "check")
        elif self.is_unseeded:  # It is one more replication.
            self._cache.add(cache_key._replace(seed=None), outcome, "check")

    def _require_outputs(self, outcome: Outcome) -> Outcome:
        """Return the outcome, turned into a failure if it lacks an output that the study needs."""
        lack = outcome.status == "ok" and missing_output(self._problem, outcome)
        return outcome.as_failure(lack) if lack else outcome
