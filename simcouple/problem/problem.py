"""The optimization problem as an optimizer is given it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from simcouple.problem.cases import NO_CASE
from simcouple.problem.constraints import DerivedRule, Limit, Rule, bound_forms
from simcouple.problem.derived_outputs import DerivedOutputs
from simcouple.problem.objectives import Objective
from simcouple.problem.parameters import Real
from simcouple.problem.problem_tables import parse_tables
from simcouple.problem.space import Params, Space
from simcouple.util.errors import InputError, suggest

if TYPE_CHECKING:
    from simcouple.problem.polytope import Polytope


@dataclass(frozen=True)
class Problem:
    """An optimization problem: a search space, objectives, constraints and a budget.

    `limits` are the constraints on outputs, and `rules` those on parameters. With no `objectives`,
    the simulator's only output is minimized. `batch` is the number of evaluations that ran side by
    side when the study began. A study is `repeatable` unless the timing of its runs affects the
    search. An `unbounded` simulator also takes designs in the `outer` space.

    A trial is made of one run for each of the `cases`, which hold further inputs. A limit on an
    output without a case stands here once for each case. `formulas` are the texts of the derived
    outputs, and `units` are labels for parameters and outputs.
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
    cases: Mapping[str, Params] = field(default_factory=dict)
    formulas: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    _stated_limits: tuple[Limit, ...] = field(default=(), repr=False)
    """With cases, the limits before they were repeated for each case."""

    @classmethod
    def parse(
        cls,
        parameters: Mapping[str, object],
        objectives: Mapping[str, object] | None = None,
        constraints: Mapping[str, object] | None = None,
        *,
        cases: Mapping[str, object] | None = None,
        formulas: Mapping[str, object] | None = None,
        **means: Any,
    ) -> "Problem":
        """Build a problem from the tables of a study file."""
        return cls(**parse_tables(parameters, objectives, constraints, cases, formulas) | means)

    @cached_property
    def derived(self) -> DerivedOutputs:
        """The formulas, ready to be computed."""
        stated: tuple[Objective | Limit, ...] = (
            *self.objectives,
            *(self._stated_limits or self.limits),
        )
        return DerivedOutputs(self.formulas, [goal.name for goal in stated], self.space, self.cases)

    @cached_property
    def goals(self) -> list[str]:
        """The names of the outputs that the objectives and limits need."""
        named: tuple[Objective | Limit, ...] = (*self.objectives, *self.limits)
        return list(dict.fromkeys(goal.name for goal in named))

    @cached_property
    def _needs(self) -> dict[str, set[str]]:
        return self.derived.needs(self.goals)

    @cached_property
    def polytope(self) -> "Polytope | None":
        """The part of the unit cube that meets the linear conditions, if they cut any off."""
        solved = self.space.solved
        forms = [form.substituted(solved) for rule in self.rules for form in rule.inequalities]
        for name, solution in solved.items():
            forms += bound_forms(solution, *self.space[name].extremes)  # type: ignore[arg-type]
        if not forms:
            return None
        from simcouple.problem.polytope import Polytope  # Workers are spared NumPy.

        return Polytope.of(forms, self.space)

    @cached_property
    def outer(self) -> Space:
        """The space in which proposals may lie.

        For an `unbounded` simulator, each continuous range is extended by its own length on both
        sides.
        """
        wider = {
            name: replace(p, low=2 * p.low - p.high, high=2 * p.high - p.low)
            for name, p in self.space.free.items()
            if self.unbounded and isinstance(p, Real) and not (p.step or p.log)
        }
        return self.space.replaced(wider) if wider else self.space

    def describe(self) -> dict[str, Any]:
        """Return the tables that `parse` reads."""
        constraints: list[Limit | Rule] = [*(self._stated_limits or self.limits)]
        constraints += (rule for rule in self.rules if not isinstance(rule, DerivedRule))
        optional = {"cases": dict(self.cases), "formulas": dict(self.formulas)}
        return {
            "parameters": self.space.describe(),
            "objectives": {goal.name: goal.describe() for goal in self.objectives},
            "constraints": {constraint.name: constraint.describe() for constraint in constraints},
            **{key: table for key, table in optional.items() if table},
        }

    def allows(self, params: Params) -> bool:
        """Return whether a design meets every constraint on the parameters."""
        return not self.rules or all(rule.holds(params) for rule in self.rules)

    def lacks(self, outputs: Mapping[str, float]) -> str | None:
        """Return a sentence on the needed output that is missing, or None if all are there."""
        for name in (name for name in self.goals if name not in outputs):
            return f"the output {name!r} is missing. {suggest(name, outputs)}"
        return None

    def missing_from_run(self, case: str, outputs: Mapping[str, float]) -> list[str]:
        """Return the outputs that the objectives and limits need of one run, and that it lacks."""
        if not (self.cases or self.derived):
            return [name for name in self.goals if name not in outputs]
        if self._needs[case] <= outputs.keys():
            return []
        # A goal such as "a-b" may be the simulator's own output, and no formula.
        own = {f"{name}.{case}" if case else name for name in outputs}
        computed = (goal for goal in self.goals if goal not in own or goal in self.formulas)
        return sorted(self.derived.needs(computed)[case] - outputs.keys())

    def run_lacks(self, case: str, outputs: Mapping[str, float]) -> str | None:
        """As `lacks`, for the outputs of one run."""
        for name in self.missing_from_run(case, outputs):
            return f"the output {name!r} is missing. {suggest(name, outputs)}"
        return None

    def inputs(self, params: Params, case: str = NO_CASE) -> Params:
        """Return what the simulator receives for a design in one case."""
        nested = self.space.nest(params)
        return nested | self.cases[case] if case else nested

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
