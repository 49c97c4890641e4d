"""A study that is ready to run: its plan, its model and its executor."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simcouple.config.model_loading import load_model, merged_parameters
from simcouple.config.plan import Plan, make_plan
from simcouple.config.registry import Registry, as_spec
from simcouple.config.run_settings import RunSettings
from simcouple.execution.model.model import Model
from simcouple.execution.virtual_clock import VirtualClock
from simcouple.execution.worker_pool import usable_cores
from simcouple.interfaces.executor import Executor
from simcouple.problem.problem import Problem
from simcouple.problem.problem_tables import as_table
from simcouple.storage.records import ModelProfile
from simcouple.util.errors import InputError, suggest, under_key

_log = logging.getLogger("simcouple")


@dataclass(frozen=True)
class ResolvedStudy:
    """A study with every name resolved and every plugin built.

    Offline, the `model` may be missing, and the executor is a virtual clock or None.
    """

    plan: Plan
    profile: ModelProfile
    model: Model | None
    executor: Executor | None


def resolve_study(
    tables: Mapping[str, Any],
    settings: RunSettings,
    registry: Registry,
    folder: Path,
    name: str = "",
) -> ResolvedStudy:
    """Check all the tables of a study file, and build what they describe."""
    model, profile = load_model(tables, settings, registry, folder)
    if model and model.cores > 1:
        settings = _fit_to_cores(settings, model.cores)
    own = profile.tables
    constraints = as_table(tables.get("constraints"), "constraints")
    merged: dict[str, Any] = {
        "parameters": merged_parameters(own.get("parameters", {}), tables),
        "constraints": {**own.get("constraints", {}), **constraints},
    }
    lone = dict.fromkeys(profile.outputs or (), "minimize")
    merged["objectives"] = (
        tables.get("objectives") or own.get("objectives") or (lone if len(lone) == 1 else None)
    )
    plan = make_plan(
        {**tables, **merged}, settings, registry, folder, name=name, stochastic=profile.stochastic
    )
    _check_outputs(plan.problem, profile.outputs)
    if plan.stop_when and profile.outputs is not None:
        plan.stop_when.require(plan.problem.derived.names(profile.outputs))
    if model and not settings.offline:
        with under_key("simulator"):
            model.version  # noqa: B018  A missing tool is reported before anything is written.
    with under_key("run.executor"):
        executor = _executor(settings, registry, folder)
    if executor and model:
        executor.cores = model.cores
    labels = {"simulator": profile.label, **plan.labels}
    is_unbounded = bool(model and model.unbounded)
    problem = replace(plan.problem, unbounded=is_unbounded)
    return ResolvedStudy(replace(plan, labels=labels, problem=problem), profile, model, executor)


def _fit_to_cores(settings: RunSettings, cores: int) -> RunSettings:
    """Return the settings with as many workers as fit, for a model that takes several cores."""
    usable = usable_cores()
    workers = settings.workers or max(1, usable // cores)
    if workers * cores > usable and settings.executor == "local" and not settings.offline:
        _log.warning(
            "%d at once with %d cores each need more than this machine's %d cores, "
            "which can slow MPI down badly.",
            *(workers, cores, usable),
        )
    return settings.model_copy(update={"workers": workers})


def _executor(settings: RunSettings, registry: Registry, folder: Path) -> Executor | None:
    spec = settings.executor
    is_virtual = as_spec(spec).get("name") == "virtual" or isinstance(spec, VirtualClock)
    if is_virtual and not settings.offline:
        raise InputError("the virtual clock replays stored results. Add --offline.")
    return registry.build(Executor, spec, folder) if is_virtual or not settings.offline else None


def _check_outputs(problem: Problem, simulated: list[str] | None) -> None:
    if simulated is None:
        return
    problem.derived.check(simulated)
    outputs = dict.fromkeys(problem.derived.names(simulated))
    for key, goals in (("objectives", problem.objectives), ("constraints", problem.limits)):
        for name in (goal.name for goal in goals if goal.name not in outputs):
            hint = suggest(name, outputs)
            if key == "constraints" and name in problem.space:
                hint = f'To limit a parameter, write a condition: limit = "{name} <= ...".'
            raise InputError(f"the simulator has no such output. {hint}", key=f"{key}.{name}")
