"""Resuming a stored study or starting a new one, as the study's identity decides.

The optimizer's state is then restored from its journal, in `optimizer_driver`.
"""

import logging
from dataclasses import replace
from typing import Any

from simcouple.config.plan import Plan
from simcouple.execution.model.fingerprint import Fingerprint
from simcouple.interfaces.optimizer import Optimizer
from simcouple.interfaces.trial import canonical_json
from simcouple.storage.key_migration import rekey
from simcouple.storage.records import ModelProfile, StudyRecord
from simcouple.storage.store import Store
from simcouple.study.results.trial_log import TrialLog
from simcouple.study.warm_start import matching_results

_log = logging.getLogger("simcouple")


def open_study(
    store: Store,
    plan: Plan,
    model: ModelProfile | None,
    version: str = "",
    retry_failed: bool = False,
) -> TrialLog:
    """Resume or create the study that the plan describes, and return its trial log.

    An ask-and-tell study has no `model`.
    """
    problem, settings = plan.problem, plan.settings
    rekey(store, _digest_of(plan.optimizer, portable=False), _digest_of(plan.optimizer))
    wanted = StudyRecord(
        id=0,
        name=plan.name,
        identity=_identity(plan, model),
        labels=plan.labels | ({"units": dict(problem.units)} if problem.units else {}),
        landmarks=model.landmarks if model else {},
        version=version,
        batch=problem.batch,
        first_budget=plan.live_schedule.first_budget if plan.live_schedule else problem.evaluations,
        budget=problem.evaluations,
    )
    studies = store.studies()
    same = [
        study
        for study in studies
        if not _changes(study, wanted)
        and (settings.reuse_versions or study.version == wanted.version)
    ]
    if same:
        found = max(same, key=lambda study: study.finished)
        if settings.batch and settings.batch != found.batch:
            _log.warning("The study goes on with the batch of %d that it began with.", found.batch)
        record = replace(
            found,
            name=plan.name,
            labels=wanted.labels,
            version=wanted.version,
            budget=wanted.budget,
            stop_reason=None,
        )
        if retry_failed:
            store.reopen_failures(record.id)
    else:
        record = store.create_study(wanted, matching_results(store, plan, model, version))
        if not plan.variant and (live := [study for study in studies if not study.variant]):
            _explain(record, next((study for study in live if study.name == plan.name), live[0]))
    trial_log = TrialLog(store, record, replace(problem, batch=record.batch))
    store.update_study(record)  # Only now, when the study has proved readable.
    return trial_log


def find_live_study(store: Store, plan: Plan, model: ModelProfile) -> StudyRecord | None:
    """Return the study that ran this plan with its simulator, under any version of the tool."""
    identity = canonical_json(_identity(replace(plan, variant={}), model))
    same = [study for study in store.studies() if canonical_json(study.identity) == identity]
    return max(same, key=lambda study: study.finished, default=None)


def _digest_of(optimizer: Optimizer, portable: bool = True) -> str:
    options = {k: v for k, v in optimizer.options.changed().items() if k not in optimizer.steering}
    return Fingerprint([type(optimizer), options], portable).digest


def _identity(plan: Plan, model: ModelProfile | None) -> dict[str, Any]:
    return {
        "model": model.fingerprint if model else None,
        **plan.problem.describe(),
        "stochastic": plan.problem.stochastic,
        "optimizer": _digest_of(plan.optimizer),
        "seed": plan.settings.seed,
        "run": plan.variant,
    }


def _changes(old: StudyRecord, new: StudyRecord) -> list[str]:
    """Return in words what differs between two studies.

    Comparing their JSON ignores the order of keys, but tells 1 from 1.0.
    """
    changes = {}
    for part in new.identity | old.identity:
        # A study without cases or formulas has no such part.
        before, now = old.identity.get(part, {}), new.identity.get(part, {})
        if canonical_json(before) == canonical_json(now):
            continue
        if part in ("model", "stochastic"):
            part, before, now = "model", old.landmarks, new.landmarks
        names = []
        if isinstance(before, dict):
            names = sorted(n for n in before | now if repr(before.get(n)) != repr(now.get(n)))
        detail = f" ({', '.join(names[:5])}{', ...' * (len(names) > 5)})" if names else ""
        changes[part] = f"the {part}{detail}"
    return list(changes.values())


def _explain(new: StudyRecord, old: StudyRecord) -> None:
    if changes := _changes(old, new):
        cause = f"{', '.join(changes[:-1])}{' and ' * (len(changes) > 1)}{changes[-1]} changed"
    else:
        cause = (
            f"the tool's version changed from {old.version!r} to {new.version!r} "
            "(--reuse-versions would go on with the old results)"
        )
    _log.warning("Starting a new study, number %d: %s. Study %d is kept.", new.id, cause, old.id)
