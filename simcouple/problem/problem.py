"""The optimization problem as an optimizer is given it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simcouple.problem.constraints import Limit, Rule
from simcouple.problem.objectives import Objective
from simcouple.problem.parameters import Real
from simcouple.problem.space import Params, Space
from simcouple.util.errors import InputError, suggest, under_key


@dataclass(frozen=True)
class Problem:
    """An optimization problem: a search space, objectives, constraints and a budget.

    `limits` are the constraints on outputs, and `rules` those on parameters. With no `objectives`,
    the simulator's only output is minimized. `batch` is the number of evaluations that ran side by
    side when the study began. A study is `repeatable` unless the timing of its runs affects the
    search. An `unbounded` simulator also takes designs in the `outer` space.
    """

    space: Space
    objectives: tuple[Objective, ...] = ()
    limits: tuple[Limit, ...] = ()
    rules: tuple[Rule, ...] = ()
    stochastic: bool = False
    evaluations: int = 100
    batch: int = 1
    repeatable: bool = True
    unbounded: bool = False

    @classmethod
    def parse(
        cls,
        parameters: Mapping[str, object],
        objectives: Mapping[str, object] | None = None,
        constraints: Mapping[str, object] | None = None,
        **means: Any,
    ) -> "Problem":
        """Build a problem from the tables of a study file."""
        with under_key("parameters"):
            space = Space(parameters)
        goals, limits, rules = [], [], []
        for name, entry in as_table(objectives, "objectives").items():
            with under_key(f"objectives.{name}"):
                goals.append(Objective.parse(name, entry))
        for name, entry in as_table(constraints, "constraints").items():
            with under_key(f"constraints.{name}"):
                if isinstance(entry, str):
                    rules.append(Rule.parse(name, entry, space))
                else:
                    limits.append(Limit.parse(name, entry))
        return cls(space, tuple(goals), tuple(limits), tuple(rules), **means)

    @cached_property
    def outer(self) -> Space:
        """The space in which proposals may lie.

        For an `unbounded` simulator, each continuous range is extended by its own length on both
        sides.
        """
        wider = {
            name: Real(2 * p.low - p.high, 2 * p.high - p.low)
            for name, p in self.space.free.items()
            if self.unbounded and isinstance(p, Real) and not (p.step or p.log)
        }
        return Space({**self.space, **wider}) if wider else self.space

    def describe(self) -> dict[str, Any]:
        """Return the tables that `parse` reads."""
        constraints: list[Limit | Rule] = [*self.limits, *self.rules]
        return {
            "parameters": self.space.describe(),
            "objectives": {goal.name: goal.describe() for goal in self.objectives},
            "constraints": {constraint.name: constraint.describe() for constraint in constraints},
        }

    def allows(self, params: Params) -> bool:
        """Return whether a design meets every constraint on the parameters."""
        return not self.rules or all(rule.holds(params) for rule in self.rules)

    def lacks(self, outputs: Mapping[str, float]) -> str | None:
        """Return a sentence on the needed output that is missing, or None if all are there."""
        goals: tuple[Objective | Limit, ...] = (*self.objectives, *self.limits)
        for goal in goals:
            if goal.name not in outputs:
                return f"the output {goal.name!r} is missing. {suggest(goal.name, outputs)}"
        return None

    def losses(self, outputs: Mapping[str, float]) -> tuple[float, ...]:
        """Return one loss for each objective. Lower is better."""
        if self.objectives:
            return tuple(goal.loss(outputs[goal.name]) for goal in self.objectives)
        if len(outputs) > 1:
            raise no_objective(list(outputs))
        return tuple(outputs.values())

    def violation(self, outputs: Mapping[str, float]) -> float:
        """Return how far the outputs are from meeting the limits, or 0 if they meet them."""
        return sum((limit.violation(outputs[limit.name]) for limit in self.limits), 0.0)


def no_objective(outputs: list[str]) -> InputError:
    """Return the error for a study that has several outputs and names no objective."""
    return InputError(
        f"there are several outputs ({', '.join(outputs)}). Say which one counts, "
        f'for example {outputs[0]} = "minimize".',
        key="objectives",
    )


def as_table(entry: object, key: str) -> Mapping[str, Any]:
    """Return an optional table of a study file, after checking that it is one."""
    if entry is not None and not isinstance(entry, Mapping):
        raise InputError(f"must be a table of names and values, not {entry!r}.", key=key)
    return entry or {}
