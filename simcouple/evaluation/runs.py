"""From a run to its place in the cache, and to the job that computes it."""

import logging
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.run_folders import workdir
from simcouple.evaluation.skipped_solver import early_exit_time
from simcouple.evaluation.stored_designs import RunMatcher, StoredDesign
from simcouple.evaluation.trial_runs import TrialRun
from simcouple.execution.model.model import Model
from simcouple.interfaces.executor import Job, Shipment
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import canonical_json, point_key
from simcouple.problem.space import Params
from simcouple.storage.archive import Archive, ArchivedRun, LostArchive
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.key_migration import rekey
from simcouple.storage.records import StoredRun
from simcouple.storage.store import Store

_log = logging.getLogger("simcouple")

_RECENT_RUNS = 100


class Found(NamedTuple):
    """A run that needs no job: its outcome, and the id of its `result`, which a replay lacks."""

    outcome: Outcome
    result: int | None


class RunSource(Protocol):
    """The source of a study's runs. It finds an outcome at once, or else describes a job."""

    def cache_key(self, run: TrialRun) -> CacheKey | None: ...

    def find(self, run: TrialRun, cache_key: CacheKey | None) -> Found | None: ...

    def job(self, run: TrialRun) -> Job: ...

    def solver_job(self, run: TrialRun, folder: str | None = None) -> Job: ...

    def settle(self, run: TrialRun, job: Job, outcome: Outcome) -> Outcome | None: ...

    def controls(self, failed: TrialRun, count: int) -> list[TrialRun]: ...


class RunFactory:
    """Makes the cache key and the job of a run, for the model at any fidelity."""

    def __init__(self, resolved: ResolvedStudy, runs: Path, study: int) -> None:
        assert resolved.model is not None
        self._model = model = resolved.model
        self._settings = resolved.plan.settings
        self._runs = runs
        self._study = study
        self._variants = {"": (model, model.shipment(runs, self._settings.setup_timeout))}

    def cache_key(self, run: TrialRun) -> CacheKey:
        model, _ = self._variant(run.trial.fidelity)
        name = f"{model.fingerprint}/{self._study}" if model.untraced else model.fingerprint
        seed = run.trial.seed if model.stochastic else None
        return CacheKey.of(name, model.version, run.inputs, seed)

    def solver_job(self, run: TrialRun, folder: str | None = None) -> Job:
        """Return the job that really simulates a run, whatever the archive holds."""
        model, shipment = self._variant(run.trial.fidelity)
        seed, settings = run.trial.seed if model.stochastic else None, self._settings
        folder = folder or workdir(self._runs, self._study, run.trial.number, run.case)
        is_archived = model.solver_fingerprint and settings.store and settings.archive_mb
        job = Job(shipment, run.inputs, seed, folder, settings.timeout, grace=settings.grace)
        return replace(job, archive_mb=settings.archive_run_mb) if is_archived else job

    def _variant(self, fidelity: dict[str, Any] | None) -> tuple[Model, Shipment]:
        key = canonical_json(fidelity) if fidelity else ""
        if fidelity and key not in self._variants:
            model = self._at_fidelity(fidelity)
            self._variants[key] = model, model.shipment(self._runs, self._settings.setup_timeout)
        return self._variants[key]

    def _at_fidelity(self, fidelity: dict[str, Any]) -> Model:
        return self._model.at_fidelity(fidelity)


class LiveRuns(RunFactory):
    """The source of live runs. It looks in the cache, then in the archive, and then simulates.

    `unreadable` has, for each archived run that could not be read again, the reason.
    """

    def __init__(self, resolved: ResolvedStudy, runs: Path, study: int, store: Store) -> None:
        super().__init__(resolved, runs, study)
        self._problem = resolved.plan.problem
        self._store = store
        self._archive = Archive(store.database, runs)
        self.matcher = RunMatcher(self._problem, resolved.profile.defaults)
        self._earlier: dict[Hashable, StoredRun] = {}
        self.unreadable: dict[int, str] = {}
        self.explained: set[str] = set()

    def use_earlier(self, designs: Iterable[StoredDesign]) -> None:
        """Also find these runs, whose inputs may be spelled otherwise: 2 for 2.0, or left out."""
        self._earlier = {
            self._earlier_key(design.params, case, design.seed): run
            for design in designs
            for case, run in design.runs.items()
        }

    def find(self, run: TrialRun, cache_key: Any) -> Found | None:
        hit = self._store.cache.find(cache_key, any_version=self._settings.reuse_versions)
        if hit is None and self._earlier and not run.trial.fidelity:
            hit = self._earlier.get(self._earlier_key(run.trial.params, run.case, run.trial.seed))
        if hit is None or self._problem.run_lacks(run.case, hit.outcome.outputs):
            return None
        return Found(hit.outcome, hit.id)

    def job(self, run: TrialRun, folder: str | None = None) -> Job:
        """Return the job that reads a run's archived files if it can, or else simulates it."""
        archived = self._archived(run)
        # Another version's files would give a result that is stored as this version's.
        is_own = archived and archived.version == self._variant(run.trial.fidelity)[0].version
        if is_own and (reading := self.reading_job(run, folder)):
            return reading
        if (
            archived
            and (reason := self.unreadable.get(archived.id))
            and reason not in self.explained
        ):
            self.explained.add(reason)
            _log.warning("A run has to be simulated again, because %s.", reason)
        return self.solver_job(run, folder)

    def reading_job(self, run: TrialRun, folder: str | None = None) -> Job | None:
        """Return the job that reads a run's archived files, or None if they are of no use.

        Files that this very model has failed to read may be a broken run's.
        """
        archived, model = self._archived(run), self._variant(run.trial.fidelity)[0]
        if (
            archived
            and archived.id not in self.unreadable
            and archived.failed_with != model.fingerprint
        ):
            try:
                return replace(self.solver_job(run, folder), archive=self._archive.load(archived))
            except LostArchive as error:
                self.unreadable[archived.id] = str(error)
        return None

    def settle(
        self, run: TrialRun, job: Job, outcome: Outcome, notes_failure: bool = True
    ) -> Outcome | None:
        """Archive a job's files, and return its outcome without them.

        Return None if the job found the archive wanting, so that the run has to be simulated.
        """
        if not (job.archive or outcome.archive):
            return outcome
        model, _ = self._variant(run.trial.fidelity)
        has_failed = outcome.status != "ok" or self._problem.run_lacks(run.case, outcome.outputs)
        failed_with = model.fingerprint if has_failed else ""
        if outcome.archive:
            limit = self._settings.archive_mb
            key = self._solver_key(run)
            self._archive.add(key, outcome.archive, outcome.duration, failed_with, limit)
            return replace(outcome, archive=b"")
        if (archived := self._archived(run)) is None:
            return None
        if outcome.needs_solver:
            self.unreadable[archived.id] = outcome.failure
            return None
        if notes_failure or not has_failed:
            self._archive.note_reading(archived, failed_with)
        return replace(outcome, duration=archived.duration)

    def archived_runs(self) -> list[ArchivedRun]:
        """Return the archived runs of the model's solver, whatever has read them."""
        version = None if self._settings.reuse_versions else self._model.version
        solver = self._model.solver_fingerprint
        return self._archive.of_solver(solver, version) if self._settings.archive_mb else []

    def stored_results(self) -> list[int]:
        """Return the ids of the model's stored runs that the study can start from."""
        version = None if self._settings.reuse_versions else self._model.version
        return self.matcher.ids(self._store.cache.of_model(self._model.fingerprint, version))

    def controls(self, failed: TrialRun, count: int) -> list[TrialRun]:
        """Return up to `count` quick runs that have succeeded, at a failed run's fidelity.

        Runs that may have skipped the solver come last: the instant ones, and those whose outputs
        are another run's too, as a penalty is.
        """
        latest = self._store.cache.latest(self.cache_key(failed), _RECENT_RUNS)
        cases = {run.id: placed[1] for run in latest if (placed := self.matcher.fits(run))}
        runs = [run for run in latest if run.id in cases]
        least = early_exit_time([run.outcome.duration for run in runs])
        counts = Counter(canonical_json(run.outcome.outputs) for run in runs)

        def doubts(run: StoredRun) -> tuple[bool, bool, float]:
            is_shared = counts[canonical_json(run.outcome.outputs)] > 1
            return run.outcome.duration < least, is_shared, run.outcome.duration

        runs.sort(key=doubts)
        chosen = [run for run in runs[:count] if doubts(run)[:2] == doubts(runs[0])[:2]]
        trial = failed.trial
        return [
            TrialRun(replace(trial, seed=run.seed or trial.seed), cases[run.id], run.params)
            for run in chosen
        ]

    def _archived(self, run: TrialRun) -> ArchivedRun | None:
        if not (
            self._settings.archive_mb and self._variant(run.trial.fidelity)[0].solver_fingerprint
        ):
            return None
        return self._archive.find(self._solver_key(run), any_version=self._settings.reuse_versions)

    def _solver_key(self, run: TrialRun) -> CacheKey:
        model, _ = self._variant(run.trial.fidelity)
        seed = run.trial.seed if model.stochastic else None
        return CacheKey.of(model.solver_fingerprint, model.version, run.inputs, seed)

    def _earlier_key(self, params: Params, case: str, seed: int | None) -> Hashable:
        return point_key(params), case, self._problem.stochastic and seed

    def _at_fidelity(self, fidelity: dict[str, Any]) -> Model:
        model = super()._at_fidelity(fidelity)
        rekey(self._store, model.former_fingerprint, model.fingerprint)
        return model
