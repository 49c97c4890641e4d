"""Setting up an offline study, whose trials are answered by a replay of stored runs."""

import os
from dataclasses import replace

from simcouple.config.plan import LiveSchedule, Plan
from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.replay.replay import Replay
from simcouple.evaluation.stored_designs import RunMatcher
from simcouple.execution.virtual_clock import VirtualClock
from simcouple.storage.store import Store
from simcouple.study.resume import find_live_study
from simcouple.util.errors import InputError


def plan_offline(resolved: ResolvedStudy, store: Store, source: Store) -> tuple[Plan, Replay]:
    """Return the plan of the offline study in `store`, and the replay of the runs in `source`.

    Anything that could change its trials makes it a new study, since starting over costs nothing.
    """
    plan, model = resolved.plan, resolved.profile.fingerprint
    settings = plan.settings
    require_results(source, resolved)
    live_study = find_live_study(store, plan, resolved.profile)
    live_trials = store.trials(live_study.id, plan.problem) if live_study else []
    matcher = RunMatcher(plan.problem, resolved.profile.defaults)
    replay = Replay(source, model, plan.problem, matcher, settings.on_miss, live_trials)
    variant: dict[str, object] = {"stored results": source.cache.revision()}
    variant |= settings.model_dump(include={"on_miss", "mode", "evaluations"})
    batch, live_schedule = plan.problem.batch, LiveSchedule(settings.evaluations, {}, [])
    if isinstance(resolved.executor, VirtualClock):
        if not all(scan.has_durations for scan in replay.scans.values()):
            raise InputError(
                "needs recorded durations. Import the table with --duration.", "run.executor"
            )
        variant |= {"workers": plan.workers, "timeout": settings.timeout}
        variant |= {"virtual clock": dict(resolved.executor.options)}
    elif live_study and settings.batch in (None, live_study.batch):
        batch = live_study.batch
        most, asks = settings.evaluations, filter(None, store.asks(live_study.id))
        budgets = {ask.first: min(ask.budget, most) for ask in asks}
        earlier = [result.id for result in store.cache.before(live_study.id)]
        live_schedule = LiveSchedule(min(live_study.first_budget, most), budgets, earlier)
    variant = plan.variant | variant | {"offline": True, "batch": batch}
    problem = replace(plan.problem, batch=batch)
    return replace(plan, problem=problem, variant=variant, live_schedule=live_schedule), replay


def require_results(source: Store, resolved: ResolvedStudy) -> None:
    """Raise an `InputError` that says why, if the store has no runs of the study's model."""
    profile = resolved.profile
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
