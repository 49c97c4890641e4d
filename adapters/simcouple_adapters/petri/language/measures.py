"""Reward measures, as formulas over rate and impulse rewards (Sanders and Meyer, 1991)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import simcouple as sc
from simcouple.toolkit import under_key
from simcouple_adapters.petri.language.colours import REAL
from simcouple_adapters.petri.language.elements import Measure
from simcouple_adapters.petri.language.syntax_tree import ONE, Node, operation
from simcouple_adapters.petri.language.type_checker import TypeChecker, Typed, parse_in_order

ELAPSED = -1
"""The key under which a formula finds the elapsed time, beside the totals of the rewards."""


class Term(NamedTuple):
    """One term of a reward.

    An impulse reward earns `amount` at each firing of `transition`. A rate reward has no
    transition, and earns `amount` per unit of time.
    """

    transition: str | None
    amount: Node


class CheckedMeasure(NamedTuple):
    """A measure as a formula over the totals of rewards and over other measures.

    `rewards` and `uses` hold the rewards and measures that it depends on, directly or not.
    """

    formula: Node
    rewards: frozenset[int]
    uses: frozenset[str]
    needs_horizon: bool


class Measures:
    """The checked measures of a net, and the distinct rewards that they need.

    In `by_name`, each measure comes after those that it uses. A reward is a list of terms.
    """

    def __init__(self, written: Mapping[str, Measure], checker: TypeChecker) -> None:
        self.rewards: list[list[Term]] = []
        self.by_name: dict[str, CheckedMeasure] = {}
        self._checker = checker
        self._indices: dict[Node, int] = {}
        others = {name: Typed(Node("measure", value=name), REAL) for name in written}
        self._outer = replace(checker, variables=others, average=self._average)
        texts = {name: measure.expression for name, measure in written.items()}
        for name, parsed in parse_in_order(texts, "measures").items():
            with under_key(f"measures.{name}"):
                if name in checker.names:
                    raise sc.InputError("is also a parameter or a definition. Rename one.")
                self.by_name[name] = self._checked(parsed, written[name].kind)

    def _checked(self, parsed: Node, kind: str) -> CheckedMeasure:
        formula = self._outer.number(parsed, "count fired total measure")
        is_derived = formula.read("total") or formula.read("measure")
        if is_derived and (formula.read("count") or formula.read("fired")):
            raise sc.InputError("mixes averages with the marking. Put each #name inside mean(...).")
        if is_derived and kind == "cumulative":
            raise sc.InputError("is a formula over other measures, so it cannot be cumulative.")
        if not is_derived and kind != "instantaneous":
            formula = self._average(parsed) if kind == "average" else self._total(parsed)
        used = [self.by_name[name] for name in formula.read("measure")]
        return CheckedMeasure(
            formula,
            frozenset(formula.read("total")).union(*(other.rewards for other in used)) - {ELAPSED},
            frozenset(formula.read("measure")).union(*(other.uses for other in used)),
            kind != "average" or any(other.needs_horizon for other in used),
        )

    def _average(self, parsed: Node) -> Node:
        """Return a formula for the time average of an expression."""
        return operation("/", self._total(parsed), Node("total", value=ELAPSED))

    def _total(self, parsed: Node) -> Node:
        """Register an expression as a reward, and return a leaf for its accumulated total."""
        reward = self._checker.number(parsed, "count fired")
        if reward not in self._indices:
            self._indices[reward] = len(self.rewards)
            self.rewards.append(_terms(reward))
        return Node("total", value=self._indices[reward])


def _terms(node: Node) -> list[Term]:
    """Split a sum into its terms, so that a firing updates only those that it affects."""
    if node.op == "fired":
        return [Term(node.value, ONE)]
    if node.op == "+":
        return [term for arg in node.args for term in _terms(arg)]
    if node.op == "negative":
        return [Term(t, operation("negative", amount)) for t, amount in _terms(node.args[0])]
    orders = {"*": [node.args, node.args[::-1]], "/": [node.args]}.get(node.op, [])
    for main, factor in orders:
        if not factor.read("fired") and (main.read("fired") or not factor.reads):
            return [Term(t, operation(node.op, amount, factor)) for t, amount in _terms(main)]
    if node.read("fired"):
        raise sc.InputError(
            "a transition's firings can only be added up and scaled. For a ratio or a condition, "
            "average first: mean(#Queue) / mean(#Serve)."
        )
    return [Term(None, node)]
