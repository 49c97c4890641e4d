"""An offline run: a study of its own, whose trials a replay answers."""

import os
from dataclasses import replace

from simcouple.contracts.executor import Job, Shipment
from simcouple.contracts.outcome import Outcome
from simcouple.contracts.trial import Trial
from simcouple.errors import InputError
from simcouple.execution.virtual import VirtualClock
from simcouple.findings.ledger import Ledger
from simcouple.planning.coupling import Coupling
from simcouple.planning.plan import Plan, Precedent
from simcouple.problem.space import Params
from simcouple.replay.replay import Replay
from simcouple.store.store import Store
from simcouple.study.identity import live_twin


class ReplayDispatch:
    """In place of `Dispatch`. On a virtual clock each answer is a job; else it comes at once."""

    def __init__(self, coupling: Coupling, replay: Replay, ledger: Ledger) -> None:
        self._replay = replay
        self._model = coupling.model
        self._is_paced = coupling.executor is not None
        self._timeout = coupling.plan.settings.timeout
        ended = (trial.outcome for trial in ledger.trials if trial.outcome)
        self._resumed_at = max((o.started + o.duration for o in ended), default=0.0)

    def address(self, trial: Trial) -> None:
        """Nothing that it answers enters the cache."""

    def find(self, trial: Trial, address: object) -> tuple[Outcome, None] | None:
        return None if self._is_paced else (self._answer(trial), None)

    def controls(self, failed: Trial, count: int) -> list[Trial]:
        return []

    def job(self, trial: Trial, folder: str | None = None) -> Job:
        recorded = replace(self._answer(trial), started=self._resumed_at)
        return Job(Shipment("", b""), trial.params, trial.seed, "", self._timeout, recorded)

    def _answer(self, trial: Trial) -> Outcome:
        return self._replay.answer(trial, self._fingerprint_at)

    def _fingerprint_at(self, fidelity: Params) -> str | None:
        return self._model.at_fidelity(fidelity).fingerprint if self._model else None


def plan_offline(coupling: Coupling, store: Store, source: Store) -> tuple[Plan, Replay]:
    """The plan of the offline study in `store`, and what answers it from `source`.

    Anything that changes its course makes it a new study, since starting over costs nothing.
    """
    plan, model = coupling.plan, coupling.profile.fingerprint
    settings = plan.settings
    require_results(source, coupling)
    twin = live_twin(store, plan, coupling.profile)
    lived = store.trials(twin.id, plan.problem) if twin else []
    replay = Replay(source, model, plan.problem, settings.on_miss, lived)
    variant: dict[str, object] = {
        "on_miss": settings.on_miss,
        "stored results": source.cache.revision(),
    }
    variant |= {"mode": settings.mode, "evaluations": settings.evaluations}
    batch, precedent = plan.problem.batch, Precedent(settings.evaluations, {}, [])
    if isinstance(coupling.executor, VirtualClock):
        if not replay.scan.has_durations:
            raise InputError(
                "needs recorded durations. Import the table with --duration.", "run.executor"
            )
        variant |= {"workers": plan.workers, "timeout": settings.timeout}
        variant |= {"virtual clock": dict(coupling.executor.options)}
    elif twin and settings.batch in (None, twin.batch):
        batch = twin.batch
        precedent = Precedent(
            min(twin.first_budget, settings.evaluations),
            {
                ask.first: min(ask.budget, settings.evaluations)
                for ask in store.asks(twin.id)
                if ask
            },
            [result.id for result in store.cache.before(twin.id)],
        )
    variant = plan.variant | variant | {"offline": True, "batch": batch}
    problem = replace(plan.problem, batch=batch)
    return replace(plan, problem=problem, variant=variant, precedent=precedent), replay


def require_results(source: Store, coupling: Coupling) -> None:
    profile = coupling.profile
    if source.cache.has_results(profile.fingerprint):
        return
    advice = "Run the study, or import a table with `simcouple cache import`."
    if others := [p for p in source.profiles() if source.cache.has_results(p.fingerprint)]:
        old, new = others[0].landmarks, profile.landmarks
        changed = ", ".join(
            sorted(name for name in old | new if old.get(name) != new.get(name))[:5]
        )
        advice = f"Those in it are of another one, which differs in: {changed or 'its code'}."
    file = os.path.relpath(source.path) if source.path else ""
    raise InputError(f"has no results of this model to replay. {advice}", file=file)
