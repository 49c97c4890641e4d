"""The plan of a study: its problem, its optimizer and its settings."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from simcouple.config.registry import Registry, as_spec
from simcouple.config.run_settings import RunSettings
from simcouple.execution.worker_pool import usable_cores
from simcouple.interfaces.optimizer import Optimizer
from simcouple.interfaces.plugin import Plugin
from simcouple.problem.parameter_entries import LIST_ADVICE
from simcouple.problem.problem import Problem
from simcouple.problem.problem_tables import as_table
from simcouple.problem.space import Params
from simcouple.problem.stop_condition import StopCondition
from simcouple.util.errors import InputError, under_key

_log = logging.getLogger("simcouple")


class LiveSchedule(NamedTuple):
    """What an offline study copies from the live one, so that its optimizer chooses the same."""

    first_budget: int
    budgets: dict[int, int]
    """The budget at each ask, by the number of the first trial that it proposed."""
    warm_start: list[int]


@dataclass(frozen=True)
class Plan:
    """A study without its simulator: the problem, the optimizer and the settings.

    `labels` are the plugins' names, for display. A `variant`, such as being offline, tells the
    study from the plain one with the same problem, optimizer and seed.
    """

    name: str
    problem: Problem
    optimizer: Optimizer
    starts: list[Params]
    settings: RunSettings
    labels: dict[str, str]
    variant: dict[str, Any] = field(default_factory=dict)
    live_schedule: LiveSchedule | None = None
    stop_when: StopCondition | None = None

    @property
    def workers(self) -> int:
        return self.settings.workers or usable_cores()


def make_plan(
    tables: Mapping[str, Any],
    settings: RunSettings,
    registry: Registry,
    folder: Path,
    *,
    name: str = "",
    stochastic: bool = False,
) -> Plan:
    """Build the plan from all the tables of a study file except `[simulator]`."""
    problem = Problem.parse(
        as_table(tables.get("parameters"), "parameters"),
        tables.get("objectives"),
        tables.get("constraints"),
        cases=tables.get("cases"),
        formulas=tables.get("formulas"),
        stochastic=stochastic,
        evaluations=settings.evaluations,
        batch=settings.batch or settings.workers or usable_cores(),
        repeatable=settings.mode == "sync" or settings.offline,
    )
    if problem.cases and settings.mode == "async" and not settings.batch:
        problem = replace(problem, batch=math.ceil(problem.batch / len(problem.cases)))
    if (problem.cases or problem.formulas) and not problem.objectives:
        raise InputError(
            "is missing. With cases or formulas there are several outputs, so say which one "
            'counts, as in mass = "minimize".',
            "objectives",
        )
    _question_fixed_lists(as_table(tables.get("parameters"), "parameters"), problem)
    for formula in problem.space.formulas():  # No error, as a user may drop a choice for a while.
        for sentence in formula.misspelt_choices(problem.space):
            _log.warning("In %r, %s", formula.text, sentence)
    spec = tables.get("optimizer", "auto")
    with under_key("optimizer"):
        optimizer = registry.build(Optimizer, spec, folder, default="auto")
    starts = _starting_points(tables.get("start"), problem)
    labels, text = {"optimizer": label_of(spec, optimizer)}, settings.stop_when
    stop_when = None if text is None else StopCondition(text, problem.space)
    return Plan(name, problem, optimizer, starts, settings, labels, stop_when=stop_when)


def _question_fixed_lists(parameters: Mapping[str, Any], problem: Problem) -> None:
    """`x = [0, 1]` is a fixed vector, but may well have been meant as a range or as choices."""
    for name, entry in parameters.items():
        if isinstance(entry, list) and all(isinstance(value, int | float) for value in entry):
            if not problem.space.free:
                raise InputError(LIST_ADVICE, f"parameters.{name}")
            _log.warning(
                "The parameter %s is a fixed list. To vary it, write { low = ..., high = ... } or "
                "{ values = [...] }. To keep it, without this warning, write { value = [...] }.",
                name,
            )


def _starting_points(entries: object, problem: Problem) -> list[Params]:
    listed = [entries] if isinstance(entries, Mapping) else entries or []
    if not isinstance(listed, Sequence) or not all(isinstance(p, Mapping) for p in listed):
        raise InputError("must be a table of parameter values, or a list of such tables.", "start")
    points = []
    for position, entry in enumerate(listed, start=1):
        with under_key(f"start[{position}]"):
            points.append(problem.space.coerce_strictly(entry))
            for rule in problem.rules:
                if not rule.holds(points[-1]):
                    raise InputError(f"breaks the constraint {rule.describe()!r}. Change it.")
    return points


def label_of(spec: object, plugin: Plugin) -> str:
    """Return the name under which a plugin is shown."""
    name = as_spec(spec).get("name")
    return name if isinstance(name, str) else type(plugin).__name__.lower()
