"""A study as the user described it, checked and with its plugins built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simcouple.contracts.executor import Executor
from simcouple.contracts.optimizer import Optimizer
from simcouple.contracts.plugin import Plugin
from simcouple.contracts.simulator import Simulator
from simcouple.errors import InputError, suggest, under_key
from simcouple.execution.local import usable_cores
from simcouple.model.model import Model
from simcouple.problem.problem import Problem, as_table
from simcouple.problem.space import Params
from simcouple.registry import Registry
from simcouple.study.settings import RunSettings


@dataclass(frozen=True)
class Plan:
    """What to search and how. `labels` are the plugins' names, for display."""

    name: str
    problem: Problem
    optimizer: Optimizer
    starts: list[Params]
    settings: RunSettings
    labels: dict[str, str]

    @property
    def workers(self) -> int:
        return self.settings.workers or usable_cores()


@dataclass(frozen=True)
class Coupling:
    """A plan with the simulator that answers it, and the place where that runs."""

    plan: Plan
    model: Model
    executor: Executor


def make_plan(
    tables: Mapping[str, Any],
    settings: RunSettings,
    registry: Registry,
    folder: Path,
    *,
    name: str = "",
    stochastic: bool = False,
) -> Plan:
    """From the tables of a study file, but for its simulator."""
    problem = Problem.parse(
        as_table(tables.get("parameters"), "parameters"),
        tables.get("objectives"),
        tables.get("constraints"),
        stochastic=stochastic,
        evaluations=settings.evaluations,
        batch=settings.batch or settings.workers or usable_cores(),
    )
    spec = tables.get("optimizer", "auto")
    with under_key("optimizer"):
        optimizer = registry.build(Optimizer, spec, folder, default="auto")
    starts = _starting_points(tables.get("start"), problem)
    return Plan(name, problem, optimizer, starts, settings, {"optimizer": _label(spec, optimizer)})


def make_coupling(
    tables: Mapping[str, Any],
    settings: RunSettings,
    registry: Registry,
    folder: Path,
    name: str = "",
) -> Coupling:
    """From all the tables of a study file."""
    with under_key("simulator"):
        simulator = registry.build(Simulator, tables["simulator"], folder)
        if simulator.takes_seed and simulator.options.stochastic is False:
            raise InputError(
                "is false, but the simulator takes the seed. Remove one or the other.", "stochastic"
            )
    own = {"parameters": simulator.parameters(), "constraints": simulator.constraints()}
    merged: dict[str, Any]
    merged = {key: {**table, **as_table(tables.get(key), key)} for key, table in own.items()}
    merged["objectives"] = tables.get("objectives") or simulator.objectives()
    plan = make_plan(
        {**tables, **merged}, settings, registry, folder, name=name, stochastic=simulator.stochastic
    )
    simulator.check(plan.problem.space)
    _check_outputs(plan.problem, simulator)
    with under_key("simulator"):
        model = Model(simulator)
        if settings.store:
            model.refuse_store_inside(settings.store)
    with under_key("run.executor"):
        executor = registry.build(Executor, settings.executor, folder)
    labels = {"simulator": _label(tables["simulator"], simulator), **plan.labels}
    return Coupling(replace(plan, labels=labels), model, executor)


def parse_settings(table: Mapping[str, Any]) -> RunSettings:
    """Settings from Python, where None means the default and a count may be a NumPy integer."""

    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    return RunSettings.parse({key: plain(v) for key, v in table.items() if v is not None})


def _starting_points(entries: object, problem: Problem) -> list[Params]:
    listed = [entries] if isinstance(entries, Mapping) else entries or []
    if not isinstance(listed, Sequence) or not all(isinstance(p, Mapping) for p in listed):
        raise InputError("must be a table of parameter values, or a list of such tables.", "start")
    points = []
    for position, entry in enumerate(listed, start=1):
        with under_key(f"start[{position}]"):
            points.append(problem.space.coerce(entry))
            for rule in problem.rules:
                if not rule.holds(points[-1]):
                    raise InputError(f"breaks the constraint {rule.describe()!r}. Move the point.")
    return points


def _check_outputs(problem: Problem, simulator: Simulator) -> None:
    outputs = simulator.outputs()
    if outputs is None:
        return
    for key, goals in (("objectives", problem.objectives), ("constraints", problem.limits)):
        for name in (goal.name for goal in goals if goal.name not in outputs):
            hint = suggest(name, outputs)
            if key == "constraints" and name in problem.space:
                hint = f'To limit a parameter, write a condition: limit = "{name} <= ...".'
            raise InputError(f"the simulator has no such output. {hint}", key=f"{key}.{name}")


def _label(spec: object, plugin: Plugin) -> str:
    name = spec.get("name") if isinstance(spec, Mapping) else spec
    return name if isinstance(name, str) else type(plugin).__name__.lower()
