"""From a trial to its place in the cache, and to the job that computes it."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from simcouple.contracts.executor import Job, Shipment
from simcouple.contracts.outcome import Outcome
from simcouple.contracts.trial import Trial, canonical_json
from simcouple.findings.ledger import Ledger
from simcouple.model.model import Model
from simcouple.planning.settings import RunSettings
from simcouple.store.records import Address, Stored
from simcouple.store.rekeying import rekey
from simcouple.study.folders import workdir
from simcouple.study.shortcuts import shortcut_time

_RECENT_RUNS = 100


class Dispatch:
    """Knows the model, and a variant of it for each fidelity that a trial has asked for."""

    def __init__(self, model: Model, settings: RunSettings, runs: Path, study: int) -> None:
        self._model = model
        self._settings = settings
        self._runs = runs
        self._study = study
        self._variants = {"": (model, model.shipment(runs, settings.setup_timeout))}

    def address(self, trial: Trial) -> Address:
        model, _ = self._variant(trial.fidelity)
        name = f"{model.fingerprint}/{self._study}" if model.doubts else model.fingerprint
        seed = trial.seed if model.simulator.stochastic else None
        return Address.of(name, model.version, trial.params, seed)

    def job(self, trial: Trial, folder: str | None = None) -> Job:
        model, shipment = self._variant(trial.fidelity)
        seed = trial.seed if model.simulator.stochastic else None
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


class CachedDispatch(Dispatch):
    """For a study, which looks in the cache first."""

    def __init__(self, model: Model, settings: RunSettings, runs: Path, ledger: Ledger) -> None:
        super().__init__(model, settings, runs, ledger.record.id)
        self._ledger = ledger

    def find(self, trial: Trial, address: Any) -> tuple[Outcome, int] | None:
        """The cached outcome and its id."""
        hit = self._ledger.store.cache.find(address, any_version=self._settings.reuse_versions)
        if hit is None or self._ledger.problem.lacks(hit.outcome.outputs):
            return None
        return hit.outcome, hit.id

    def controls(self, failed: Trial, count: int) -> list[Trial]:
        """Up to `count` quick runs that have succeeded on this model, at a failed trial's fidelity.

        Runs that may have skipped the solver come last: the instant ones, and those whose outputs
        are another run's too, as a penalty is.
        """
        problem = self._ledger.problem
        runs = self._ledger.store.cache.latest(self.address(failed), _RECENT_RUNS)
        runs = [run for run in runs if run.fits(problem)]
        least = shortcut_time([run.outcome.duration for run in runs])
        counts = Counter(canonical_json(run.outcome.outputs) for run in runs)

        def doubts(run: Stored) -> tuple[bool, bool, float]:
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
        rekey(self._ledger.store, model.former_fingerprint, model.fingerprint)
        return model
