"""The source of an offline study's runs."""

from dataclasses import replace

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.replay.replay import Replay
from simcouple.evaluation.runs import Found
from simcouple.evaluation.trial_runs import TrialRun
from simcouple.interfaces.executor import Job, Shipment
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import Trial
from simcouple.problem.space import Params


class ReplayedRuns:
    """The source of an offline study's runs.

    On a virtual clock each answer is a job that takes its recorded time. Otherwise it comes at
    once.
    """

    def __init__(self, resolved: ResolvedStudy, replay: Replay, trials: list[Trial]) -> None:
        self._replay = replay
        self._model = resolved.model
        self._is_paced = resolved.executor is not None
        self._timeout = resolved.plan.settings.timeout
        ended = (trial.outcome for trial in trials if trial.outcome)
        self._resumed_at = max((o.started + o.duration for o in ended), default=0.0)

    def cache_key(self, run: TrialRun) -> None:
        """Return no key, since a replayed outcome never enters the cache."""

    def find(self, run: TrialRun, cache_key: object) -> Found | None:
        return None if self._is_paced else Found(self._answer(run), None)

    def job(self, run: TrialRun, folder: str | None = None) -> Job:
        recorded = replace(self._answer(run), started=self._resumed_at)
        return Job(Shipment("", b""), run.inputs, run.trial.seed, "", self._timeout, recorded)

    solver_job = job

    def settle(self, run: TrialRun, job: Job, outcome: Outcome) -> Outcome:
        return outcome

    def controls(self, failed: TrialRun, count: int) -> list[TrialRun]:
        return []

    def _answer(self, run: TrialRun) -> Outcome:
        return self._replay.answer(run, self._fingerprint_at)

    def _fingerprint_at(self, fidelity: Params) -> str | None:
        return self._model.at_fidelity(fidelity).fingerprint if self._model else None
