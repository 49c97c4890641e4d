"""From a trial to its place in the cache, and to the job that computes it."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from simcouple.config.plan import Plan
from simcouple.config.run_settings import RunSettings
from simcouple.evaluation.run_folders import workdir
from simcouple.evaluation.skipped_solver import early_exit_time
from simcouple.execution.model.model import Model
from simcouple.interfaces.executor import Job, Shipment
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial, canonical_json
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.key_migration import rekey
from simcouple.storage.records import StoredRun
from simcouple.storage.store import Store

_RECENT_RUNS = 100


class RunSource(Protocol):
    """The source of a study's runs. It finds an outcome at once, or else describes a job."""

    def cache_key(self, trial: Trial) -> CacheKey | None: ...

    def find(
        self, trial: Trial, cache_key: CacheKey | None
    ) -> tuple[Outcome, int | None] | None: ...

    def job(self, trial: Trial, folder: str | None = None) -> Job: ...

    def controls(self, failed: Trial, count: int) -> list[Trial]: ...


class RunFactory:
    """Makes the cache key and the job of a run, for the model at any fidelity."""

    def __init__(self, model: Model, settings: RunSettings, runs: Path, study: int) -> None:
        self._model = model
        self._settings = settings
        self._runs = runs
        self._study = study
        self._variants = {"": (model, model.shipment(runs, settings.setup_timeout))}

    def cache_key(self, trial: Trial) -> CacheKey:
        model, _ = self._variant(trial.fidelity)
        name = f"{model.fingerprint}/{self._study}" if model.untraced else model.fingerprint
        seed = trial.seed if model.stochastic else None
        return CacheKey.of(name, model.version, trial.params, seed)

    def job(self, trial: Trial, folder: str | None = None) -> Job:
        model, shipment = self._variant(trial.fidelity)
        seed = trial.seed if model.stochastic else None
        folder = folder or workdir(self._runs, self._study, trial.number)
        timeout, grace = self._settings.timeout, self._settings.grace
        return Job(shipment, trial.params, seed, folder, timeout, grace=grace)

    def _variant(self, fidelity: dict[str, Any] | None) -> tuple[Model, Shipment]:
        key = canonical_json(fidelity) if fidelity else ""
        if fidelity and key not in self._variants:
            model = self._at_fidelity(fidelity)
            self._variants[key] = model, model.shipment(self._runs, self._settings.setup_timeout)
        return self._variants[key]

    def _at_fidelity(self, fidelity: dict[str, Any]) -> Model:
        return self._model.at_fidelity(fidelity)


class LiveRuns(RunFactory):
    """The source of a live study's runs, which looks in the cache first."""

    def __init__(self, model: Model, plan: Plan, runs: Path, study: int, store: Store) -> None:
        super().__init__(model, plan.settings, runs, study)
        self._problem = plan.problem
        self._store = store

    def find(self, trial: Trial, cache_key: Any) -> tuple[Outcome, int] | None:
        """Return the cached outcome and its id, or None."""
        hit = self._store.cache.find(cache_key, any_version=self._settings.reuse_versions)
        if hit is None or self._problem.lacks(hit.outcome.outputs):
            return None
        return hit.outcome, hit.id

    def controls(self, failed: Trial, count: int) -> list[Trial]:
        """Return up to `count` quick runs that have succeeded, at a failed trial's fidelity.

        Runs that may have skipped the solver come last: the instant ones, and those whose outputs
        are another run's too, as a penalty is.
        """
        runs = self._store.cache.latest(self.cache_key(failed), _RECENT_RUNS)
        runs = [run for run in runs if run.fits(self._problem)]
        least = early_exit_time([run.outcome.duration for run in runs])
        counts = Counter(canonical_json(run.outcome.outputs) for run in runs)

        def doubts(run: StoredRun) -> tuple[bool, bool, float]:
            is_shared = counts[canonical_json(run.outcome.outputs)] > 1
            return run.outcome.duration < least, is_shared, run.outcome.duration

        runs.sort(key=doubts)
        chosen = [run for run in runs[:count] if doubts(run)[:2] == doubts(runs[0])[:2]]
        return [
            replace(failed, params=run.params, seed=run.seed or failed.seed, outcome=None)
            for run in chosen
        ]

    def _at_fidelity(self, fidelity: dict[str, Any]) -> Model:
        model = super()._at_fidelity(fidelity)
        rekey(self._store, model.former_fingerprint, model.fingerprint)
        return model
