"""The runs of a check, which come from the cache, the archive or the solver, outside any study."""

import logging
import shutil
from collections import deque
from collections.abc import Hashable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from pathlib import Path

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.required_outputs import missing_output
from simcouple.evaluation.runs import LiveRuns
from simcouple.evaluation.seeds import Seeds
from simcouple.evaluation.trial_runs import TrialRun, runs_of
from simcouple.interfaces.executor import Job
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial, point_key
from simcouple.interfaces.trial_outcome import join_cases, with_formulas
from simcouple.problem.space import Params
from simcouple.storage.store import Store

_log = logging.getLogger("simcouple")

_POLL_SECONDS = 0.5


@dataclass(eq=False)
class CheckRun:
    """The run of a trial in one case. One that is `reread` from the archive is `cached` too."""

    request: TrialRun
    folder: Path
    outcome: Outcome | None = None
    cached: bool = False
    reread: bool = False
    attempts: int = 0

    @property
    def has_failed(self) -> bool:
        return self.outcome is not None and self.outcome.status != "ok"


@dataclass(eq=False)
class CheckTrial:
    """One trial of a design, with a run for each case. `repeat` is 0 for the design's first.

    Its `outcome` has the formulas too. It is None while a run is still to come.
    """

    params: Params
    repeat: int
    runs: list[CheckRun] = field(default_factory=list)
    outcome: Outcome | None = None

    @property
    def cached(self) -> bool:
        return any(run.cached for run in self.runs)

    @property
    def failed_run(self) -> CheckRun | None:
        """The first run that failed. A trial without one may still have failed on a formula."""
        return next((run for run in self.runs if run.has_failed), None)


class CheckRuns:
    """Makes the runs of a check in parallel, each one only once.

    Every design gets the seed that a study would give the `default` one, so that only the
    parameters differ. A noisy model that takes no seed gets a nominal seed for each repeat, as in a
    study. Once a case has failed, the trial's waiting cases are not started.
    """

    def __init__(self, resolved: ResolvedStudy, store: Store, runs: Path, default: Params) -> None:
        assert resolved.model and resolved.executor
        self._model, self._executor = resolved.model, resolved.executor
        self._problem, self._settings = resolved.plan.problem, resolved.plan.settings
        self._cache = None if self._model.untraced else store.cache
        self._source = LiveRuns(resolved, runs, 0, store)
        self._seeds = Seeds(self._settings.seed, self._problem.stochastic)
        self._default, self._seed = default, self._seeds.for_search(default)
        self._folder = runs / "check"
        self._trials: dict[Hashable, CheckTrial] = {}
        self._waiting: deque[tuple[CheckTrial, CheckRun]] = deque()
        self._running: dict[Future[Outcome], tuple[CheckTrial, CheckRun, Job]] = {}
        self.is_unseeded = self._problem.stochastic and not self._model.takes_seed
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def ended(self) -> list[CheckTrial]:
        return [trial for trial in self._trials.values() if trial.outcome]

    def request(self, params: Params, count: int = 1, urgent: bool = False) -> list[CheckTrial]:
        """Return a design's first `count` trials, and queue the runs of those that are new."""
        keys = [(point_key(params), repeat) for repeat in range(count)]
        for repeat, key in enumerate(keys):
            if key not in self._trials:
                seed = self._seeds.common(repeat) if repeat and self.is_unseeded else self._seed
                trial, name = CheckTrial(params, repeat), f"{len(self._trials):05d}"
                for run in runs_of(Trial(0, params, seed), self._problem):
                    folder = self._folder / (f"{name}.{run.case}" if run.case else name)
                    trial.runs.append(CheckRun(run, folder))
                self._trials[key] = trial
                if urgent:
                    self._waiting.extendleft((trial, run) for run in reversed(trial.runs))
                else:
                    self._waiting.extend((trial, run) for run in trial.runs)
        return [self._trials[key] for key in keys]

    def successes(self, trials: list[CheckTrial]) -> list[Outcome]:
        """Wait for these trials, and return the outcomes of those that succeeded."""
        while any(trial.outcome is None for trial in trials):
            self._launch()
            if any(trial.outcome is None for trial in trials):
                self._executor.idle()
                self._collect()
        return [t.outcome for t in trials if t.outcome and t.outcome.status == "ok"]

    def stop_using_cache(self) -> None:
        """Queue again the runs that were not simulated, and add nothing more to the cache."""
        self._cache = None
        for trial in self._trials.values():
            for run in (run for run in trial.runs if run.cached):
                trial.outcome, run.outcome, run.cached, run.reread = None, None, False, False
                self._waiting.append((trial, run))

    def _launch(self) -> None:
        while self._waiting and len(self._running) < self._executor.slots:
            trial, run = self._waiting.popleft()
            may_reuse = self._may_reuse(trial)
            if trial.failed_run or (may_reuse and self._find(run)):
                self._end_if_complete(trial)
            else:
                make = self._source.job if may_reuse else self._source.solver_job
                job = make(run.request, str(run.folder))
                self._running[self._executor.submit(job)] = trial, run, job

    def _collect(self) -> None:
        # An executor that has no slots yet is waited for in the same way.
        done, _ = wait(self._running or [Future()], _POLL_SECONDS, FIRST_COMPLETED)
        for future in done:
            trial, run, job = self._running.pop(future)
            if (outcome := self._store(trial, run, job, future.result())) is None:
                self._waiting.appendleft((trial, run))
                continue
            run.attempts += 1
            if (outcome := self._require_outputs(outcome, run)).status == "ok":
                is_kept = not trial.repeat and trial.params == self._default
                if self._settings.keep != "all" and not is_kept:
                    shutil.rmtree(run.folder, ignore_errors=True)
            elif run.attempts <= self._settings.retries and not trial.failed_run:
                self._waiting.appendleft((trial, run))
                continue
            run.outcome = outcome
            run.cached = run.reread = bool(job.archive)
            self._end_if_complete(trial)
            if outcome.duration > 1 and not run.reread:  # Quicker runs would flood the terminal.
                runs = [each for own in self._trials.values() for each in own.runs]
                position = f"{sum(bool(each.outcome) for each in runs)} of {len(runs)}"
                _log.info("Run %s: %s, %.0f s", position, outcome.status, outcome.duration)

    def _end_if_complete(self, trial: CheckTrial) -> None:
        ended = {run.request.case: run.outcome for run in trial.runs if run.outcome}
        is_running = any(own is trial for own, _, _ in self._running.values())
        if len(ended) == len(trial.runs) or (trial.failed_run and not is_running):
            trial.outcome = with_formulas(join_cases(ended), trial.params, self._problem)

    def _may_reuse(self, trial: CheckTrial) -> bool:
        """Return whether the cache or the archive may answer for a trial.

        The default design's second trial is always simulated, to show that the model works now.
        """
        is_second = trial.repeat == 1 and trial.params == self._default
        return bool(self._cache) and not is_second and (not trial.repeat or self.is_unseeded)

    def _find(self, run: CheckRun) -> bool:
        """Answer a run from the cache if possible, and return whether that was done."""
        assert self._cache
        cache_key = self._source.cache_key(run.request)
        hit = self._cache.find(cache_key, any_version=self._settings.reuse_versions)
        # An imported run may be rounded, which would look like an effect.
        if hit and hit.source != "import" and self._is_usable(hit.outcome, run):
            run.outcome, run.cached = hit.outcome, True
        return run.cached

    def _store(
        self, trial: CheckTrial, run: CheckRun, job: Job, outcome: Outcome
    ) -> Outcome | None:
        """Archive and cache a run, unless the store already has a usable run of its kind.

        Return its outcome, or None if it was to be read from the archive and must be simulated.
        """
        if not self._cache:
            return None if job.archive else replace(outcome, archive=b"")
        cache_key = self._source.cache_key(run.request)
        stored = self._cache.find(cache_key, any_version=self._settings.reuse_versions)
        is_new = stored is None or not (trial.repeat or self._is_usable(stored.outcome, run))
        # A repeat must not put its files in the place of those that the cached run was read from.
        if is_new or job.archive:
            if (settled := self._source.settle(run.request, job, outcome)) is None:
                return None
            outcome = settled
        if is_new:
            self._cache.add(cache_key, outcome, "check")
        elif self.is_unseeded and not job.archive:  # It is one more replication.
            self._cache.add(cache_key._replace(seed=None), outcome, "check")
        return replace(outcome, archive=b"")

    def _is_usable(self, outcome: Outcome, run: CheckRun) -> bool:
        return self._require_outputs(outcome, run).status == "ok"

    def _require_outputs(self, outcome: Outcome, run: CheckRun) -> Outcome:
        """Return the outcome, turned into a failure if it lacks an output that the study needs."""
        lack = outcome.status == "ok" and missing_output(self._problem, outcome, run.request.case)
        return outcome.as_failure(lack) if lack else outcome
