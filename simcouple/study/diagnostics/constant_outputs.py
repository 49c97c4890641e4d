"""The warning that an objective or a constrained output is the same for every design."""

import logging
from collections.abc import Hashable, Iterable

from simcouple.interfaces.trial import Trial, point_key
from simcouple.problem.cases import split_name
from simcouple.problem.problem import Problem

_log = logging.getLogger("simcouple")

_FEWEST_DESIGNS, _MOST_DESIGNS = 5, 20
"""Between these counts, the warning waits until every parameter has varied, as on a grid."""


class ConstantOutputs:
    """Watches a study's trials, and warns once when enough designs have given the same value."""

    def __init__(self, problem: Problem, past: Iterable[Trial]) -> None:
        self._problem = problem
        self._first: Trial | None = None
        self._constant: list[str] = []
        self._unvaried = set(problem.space.free)
        self._designs: set[Hashable] = set()
        for trial in past:
            self._note(trial)

    def add(self, trial: Trial) -> None:
        self._note(trial)
        count = len(self._designs)
        is_due = trial.is_comparable and count >= (
            _MOST_DESIGNS if self._unvaried else _FEWEST_DESIGNS
        )
        # An output may depend only on a parameter that no design has activated yet.
        if is_due and not any(self._problem.space[name].when for name in self._unvaried):
            for name in self._suspicious():
                _log.warning(
                    "The output %s is constant so far: all %d designs gave the same value, %g. "
                    "Check that the parameters reach the model and that the right number is read.",
                    *(name, count, trial.outputs[name]),
                )
            self._constant = []

    def _suspicious(self) -> list[str]:
        """Return the constant outputs. A limit counts once, and only if no case of it varies."""
        if not self._constant:
            return []
        problem, constant = self._problem, set(self._constant)
        objectives = {goal.name for goal in problem.objectives}
        moving = (limit.name for limit in problem.limits if limit.name not in constant)
        seen, names = {split_name(name, problem.cases)[0] for name in moving}, []
        for name in self._constant:
            if (stem := split_name(name, problem.cases)[0]) not in seen or name in objectives:
                seen.add(stem)
                names.append(name)
        return names

    def _note(self, trial: Trial) -> None:
        if not trial.is_comparable or (self._first and not self._constant):
            return
        if (first := self._first) is None:
            first = self._first = trial
            goals = [goal.name for goal in self._problem.objectives] or list(trial.outputs)
            self._constant = [*dict.fromkeys([*goals, *(c.name for c in self._problem.limits)])]
        self._constant = [n for n in self._constant if trial.outputs.get(n) == first.outputs[n]]
        self._unvaried = {n for n in self._unvaried if trial.params[n] == first.params[n]}
        self._designs.add(point_key(trial.params))
