"""The runs of a check, which come from the cache or the executor and belong to no study."""

import logging
import shutil
from collections import deque
from collections.abc import Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path

from simcouple.contracts.outcome import Outcome
from simcouple.contracts.trial import Trial, point_key
from simcouple.findings.ledger import undefined_need
from simcouple.planning.coupling import Coupling
from simcouple.problem.space import Params
from simcouple.store.store import Store
from simcouple.study.dispatch import Dispatch
from simcouple.study.seeds import Seeds

_log = logging.getLogger("simcouple")

_LOOK_EVERY = 0.5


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
    """Makes each run that is asked for once, on as many workers as there are.

    All designs get the seed that a study would give the `default` one, so that only the parameters
    differ. A noisy model that takes no seed has a nominal one for each repeat, as in a study.
    """

    def __init__(self, coupling: Coupling, store: Store, runs: Path, default: Params) -> None:
        assert coupling.model and coupling.executor
        self._model, self._executor = coupling.model, coupling.executor
        self._problem, self._settings = coupling.plan.problem, coupling.plan.settings
        self._cache = None if self._model.doubts else store.cache
        self._dispatch = Dispatch(self._model, self._settings, runs, study=0)
        self._seeds = Seeds(self._settings.seed, self._problem.stochastic)
        self._default = default
        self._folder = runs / "check"
        self._runs: dict[Hashable, CheckRun] = {}
        self._waiting: deque[CheckRun] = deque()
        self._running: dict[Future[Outcome], CheckRun] = {}
        self.is_unseeded = self._problem.stochastic and not self._model.simulator.takes_seed
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def ended(self) -> list[CheckRun]:
        return [run for run in self._runs.values() if run.outcome]

    def request(self, params: Params, count: int = 1, urgent: bool = False) -> list[CheckRun]:
        """Queue those of a design's first `count` runs that are new. Returns all of them."""
        keys = [(point_key(params), repeat) for repeat in range(count)]
        for repeat, key in enumerate(keys):
            if key not in self._runs:
                is_common = not (repeat and self.is_unseeded)
                seed = (
                    self._seeds.for_search(self._default)
                    if is_common
                    else self._seeds.common(repeat)
                )
                run = CheckRun(params, repeat, seed, self._folder / f"{len(self._runs):05d}")
                self._runs[key] = run
                (self._waiting.appendleft if urgent else self._waiting.append)(run)
        return [self._runs[key] for key in keys]

    def successes(self, runs: list[CheckRun]) -> list[Outcome]:
        """Wait for these runs. Returns the outcomes of those that have succeeded."""
        self._await(runs)
        return [run.outcome for run in runs if run.outcome and run.outcome.status == "ok"]

    def stop_using_cache(self) -> None:
        """Make again what came from the cache, and put nothing more into it."""
        self._cache = None
        for run in (run for run in self._runs.values() if run.cached):
            run.outcome, run.cached = None, False
            self._waiting.append(run)

    def _await(self, runs: Iterable[CheckRun]) -> None:
        for run in runs:
            while run.outcome is None:
                self._launch()
                if run.outcome is None:
                    self._executor.idle()
                    self._collect()

    def _launch(self) -> None:
        while self._waiting and len(self._running) < self._executor.slots:
            run = self._waiting.popleft()
            if not self._find(run):
                job = self._dispatch.job(Trial(0, run.params, run.seed), str(run.folder))
                self._running[self._executor.submit(job)] = run

    def _collect(self) -> None:
        # An executor that has no slots yet is waited for in the same way.
        done, _ = wait(self._running or [Future()], _LOOK_EVERY, FIRST_COMPLETED)
        for future in done:
            run, outcome = self._running.pop(future), future.result()
            self._store(run, outcome)
            run.attempts += 1
            if (outcome := self._judge(outcome)).status == "ok":
                if self._settings.keep != "all" and (run.repeat or run.params != self._default):
                    shutil.rmtree(run.folder, ignore_errors=True)
            elif run.attempts <= self._settings.retries:
                self._waiting.appendleft(run)
                continue
            run.outcome = outcome
            if outcome.duration > 1:  # Quicker runs would only flood the terminal.
                ended, count = len(self.ended), len(self._runs)
                _log.info(
                    "Run %d of %d: %s, %.0f s", ended, count, outcome.status, outcome.duration
                )

    def _find(self, run: CheckRun) -> bool:
        """The default design's second run is always made, to show that the model runs today."""
        is_second = run.repeat == 1 and run.params == self._default
        if not self._cache or is_second or (run.repeat and not self.is_unseeded):
            return False
        address = self._dispatch.address(Trial(0, run.params, run.seed))
        hit = self._cache.find(address, any_version=self._settings.reuse_versions)
        # An imported result may be rounded, which would look like an effect.
        if hit and hit.source != "import" and self._judge(hit.outcome).status == "ok":
            run.outcome, run.cached = hit.outcome, True
        return run.cached

    def _store(self, run: CheckRun, outcome: Outcome) -> None:
        if not self._cache or outcome.status != "ok":
            return
        address = self._dispatch.address(Trial(0, run.params, run.seed))
        stored = self._cache.find(address, any_version=self._settings.reuse_versions)
        if stored is None or (self._judge(stored.outcome).status != "ok" and not run.repeat):
            self._cache.add(address, outcome, "check")
        elif self.is_unseeded:  # It is one more replication.
            self._cache.add(address._replace(seed=None), outcome, "check")

    def _judge(self, outcome: Outcome) -> Outcome:
        """A run that lacks an output which the study needs has failed."""
        if outcome.status != "ok":
            return outcome
        problem = self._problem
        undefined = problem.objectives and undefined_need(problem, outcome)
        lack = undefined or problem.lacks(outcome.outputs)
        return outcome.as_failure(lack) if lack else outcome
