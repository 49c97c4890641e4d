"""The outputs that a study's `[formulas]` compute from its runs and parameters."""

import math
import re
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

from simcouple.problem.cases import NO_CASE, split_name
from simcouple.problem.formula import Formula, Scope
from simcouple.problem.series import Series
from simcouple.problem.space import Params, Space, describe_cycle
from simcouple.util.errors import InputError, SimulationError, suggest, under_key

MAX_FORMULAS = 10_000
_PI = re.compile(r"(?<![\w.])pi(?![\w.])")
_MOST_HINTS = 10
"""A hint searches all outputs, which for each of many cases would take quadratic time."""


class DerivedOutputs:
    """A study's formulas, each after those that it uses.

    With cases, a formula that uses an output without naming its case has a value for each case.
    An objective or limit whose name is itself a formula, such as "lift / drag", is computed too,
    unless the simulator has an output of that name.
    """

    def __init__(
        self,
        texts: Mapping[str, str],
        goals: Iterable[str],
        space: Space,
        cases: Mapping[str, Params],
    ) -> None:
        if len(texts) > MAX_FORMULAS:
            raise InputError(
                f"there are {len(texts)}, and the limit is {MAX_FORMULAS}.", "formulas"
            )
        self._space, self._cases = space, cases
        self._case_inputs = {case: _with_elements(inputs) for case, inputs in cases.items()}
        self._case_input_names = {name for inputs in self._case_inputs.values() for name in inputs}
        self._formulas: dict[str, Formula] = {}
        for name, text in texts.items():
            with under_key(f"formulas.{name}"):
                if self._is_input(name):
                    raise InputError("is the name of a parameter or of a case's input. Rename it.")
                self._formulas[name] = Formula(text)
        self._inline = set()
        for goal in goals:
            with suppress(InputError):
                formula = Formula(goal)
                if goal not in texts and formula.names and not formula.name_of(formula.tree):
                    self._formulas[goal] = formula
                    self._inline.add(goal)
        self._uses = {name: self._formulas_in(name) for name in self._formulas}
        try:
            order = list(TopologicalSorter(self._uses).static_order())
        except CycleError as error:
            raise describe_cycle(error, "formulas") from None
        self._formulas = {name: self._formulas[name] for name in order}
        self._by_case: set[str] = set()
        self._per_case: dict[str, set[str]] = {}
        for name, formula in self._formulas.items():
            self._per_case[name] = set(filter(self.is_per_case, formula.names))
            if self._per_case[name] & formula.names_by_case:
                self._by_case.add(name)

    def __bool__(self) -> bool:
        return bool(self._formulas)

    def is_per_case(self, name: str) -> bool:
        """Return whether a name, as it stands, has a value for each case."""
        if name in self._formulas:
            return name in self._by_case
        if not self._cases or name in self._case_input_names:
            return bool(self._cases)
        return not (self._is_input(name) or split_name(name, self._cases)[1])

    def split(self, name: str) -> tuple[str, str]:
        """As `split_name`, but a formula such as "a.lift / a.wind" has no case."""
        return (name, NO_CASE) if name in self._formulas else split_name(name, self._cases)

    def names(self, simulated: Collection[str]) -> list[str]:
        """Return all the outputs of a trial, given those of one run."""
        own = [name for name in self._formulas if name not in self._inline or name not in simulated]
        pairs = [(name, True) for name in simulated] + [(n, n in self._by_case) for n in own]
        return [full for name, by_case in pairs for full in self._in_cases(name, by_case)]

    def check(self, simulated: Collection[str], needed: Iterable[str] | None = None) -> None:
        """Raise an `InputError` if a formula uses a name that these outputs of a run do not give.

        If other runs might give more, only the outputs that the `needed` goals cannot do without
        are required.
        """
        if needed is not None:
            wanted = set().union(*self.needs(needed).values())
            named = {
                split_name(n, self._cases)[0] for f in self._formulas.values() for n in f.names
            }
            simulated = {*simulated, *(named - wanted - self._formulas.keys())}
        known = {*simulated, *self.names(simulated), *self._formulas}
        for name, formula in self._formulas.items():
            if name in self._inline and name in simulated:
                continue
            key = "" if name in self._inline else f"formulas.{name}"
            if needed is None and name in simulated and (name in self._by_case or not self._cases):
                raise InputError("is the name of one of the simulator's outputs. Rename it.", key)
            for used in sorted(formula.names - known):
                if not self._is_input(used):
                    hint = suggest(used, [*sorted(known - self._inline), *self._space])
                    where = f" in {name!r}" * (not key)
                    raise InputError(
                        f"{used!r}{where} is no output, parameter or formula. {hint}", key
                    )

    def needs(self, goals: Iterable[str]) -> dict[str, set[str]]:
        """Return, by case, the outputs of a run without which these goals cannot be computed."""
        needed: dict[str, set[str]] = {case: set() for case in self._cases or [NO_CASE]}
        waiting, seen = list(goals), set()
        while waiting:
            if (full := waiting.pop()) in seen:
                continue
            seen.add(full)
            name, case = self.split(full)
            if formula := self._formulas.get(
                name if not case or name in self._by_case else NO_CASE
            ):
                for used in formula.certain_names:
                    is_own = case and used in self._per_case[name] & formula.names_by_case
                    waiting.append(f"{used}.{case}" if is_own else used)
            elif not self._is_input(full):
                for own in [case] if case else needed:
                    needed[own].add(name)
        return needed

    def compute(
        self, params: Params, outputs: Mapping[str, Any], undefined: Mapping[str, str]
    ) -> tuple[dict[str, float | Series], dict[str, str]]:
        """Return the values of the formulas, and for each undefined one the reason."""
        values: dict[str, float | Series] = {}
        reasons: dict[str, str] = {}
        inputs = self._inputs(params)
        named, clashes = {**outputs, **inputs}, self._clashes(inputs, outputs)
        cases, known_reasons = list(self._cases), ChainMap(reasons, dict(undefined))
        for name, formula in self._formulas.items():
            reduced: dict[object, Any] = {}
            for case in cases if name in self._by_case else [NO_CASE]:
                full = f"{name}.{case}" if case else name
                if name in self._inline and (full in outputs or full in undefined):
                    continue
                scope = Scope(named, cases, self._per_case[name], case, reduced=reduced)
                try:
                    for clash in sorted(clashes & formula.names) if clashes else ():
                        raise ArithmeticError(f"{clash!r} is both a parameter and an output")
                    if cases and f"pi.{cases[0]}" in outputs and _PI.search(formula.text):
                        raise ArithmeticError("'pi' is both a constant and an output")
                    named[full] = values[full] = _as_output(formula(scope))
                except KeyError as error:
                    missing = error.args[0]
                    cause = known_reasons.get(missing) or f"the output {missing!r} is missing."
                    if missing not in known_reasons and len(reasons) < _MOST_HINTS:
                        cause += f" {suggest(missing, outputs)}"
                    reasons[full] = f"the formula {full!r} is undefined: {_root_cause(cause)}"
                except (ArithmeticError, InputError, SimulationError) as error:
                    reasons[full] = f"the formula {full!r} is undefined: {_in_words(error)}"
                if full in reasons:
                    named.pop(full, None)
        return values, reasons

    def _inputs(self, params: Params) -> Params:
        """Return the parameters, and each input that differs between cases as `load.lift`."""
        inputs, nested = dict(params), self._space.nest(params)
        fixed = {name: nested[name] for name in self._case_input_names if name in nested}
        for case, own in self._case_inputs.items():
            kept = _with_elements({n: value for n, value in fixed.items() if n not in own})
            inputs |= {f"{name}.{case}": value for name, value in (kept | own).items()}
        return inputs

    def _clashes(self, inputs: Params, outputs: Mapping[str, Any]) -> set[str]:
        """Return the names that stand for an input, and also for an output with another value."""
        clashes = set()
        for full, value in outputs.items():
            name, _ = split_name(full, self._cases)
            if inputs.get(full, inputs.get(name, value)) != value:
                clashes |= {name, full} if full in inputs else {name}
        return clashes

    def _formulas_in(self, name: str) -> list[str]:
        """`mass = "mass.lift"` uses the simulator's output, and is no circle."""
        used = []
        for full in sorted(self._formulas[name].names):
            if full in self._formulas:
                used.append(full)
            elif (base := split_name(full, self._cases)[0]) in self._formulas and base != name:
                used.append(base)
        return used

    def _in_cases(self, name: str, by_case: bool) -> list[str]:
        return [f"{name}.{case}" for case in self._cases] if by_case and self._cases else [name]

    def _is_input(self, name: str) -> bool:
        is_parameter = name in self._space or name in self._space.vectors
        return is_parameter or split_name(name, self._cases)[0] in self._case_input_names


def _with_elements(inputs: Params) -> Params:
    """Return the inputs with each list also as `name[0]`, `name[1]` and so on."""
    lists = ((name, value) for name, value in inputs.items() if isinstance(value, list))
    return inputs | {f"{name}[{i}]": item for name, value in lists for i, item in enumerate(value)}


def _as_output(value: Any) -> float | Series:
    if isinstance(value, list | tuple | str):
        kind = "text" if isinstance(value, str) else "a list. Reduce that, as with sum"
        raise ArithmeticError(f"it gives {kind}")
    if not all(map(math.isfinite, value.values if isinstance(value, Series) else [value])):
        raise ArithmeticError("it is not a finite number")
    return value if isinstance(value, Series) else float(value)


def _root_cause(reason: str) -> str:
    return reason.partition(" is undefined: ")[2] or reason


def _in_words(error: Exception) -> str:
    if isinstance(error, ZeroDivisionError):
        return "it divides by zero"
    if isinstance(error, OverflowError):
        return "it is too large for a number"
    is_domain = "domain" in str(error) or str(error).startswith("expected a")
    return "a function in it has no value there, as with sqrt(-1)" if is_domain else str(error)
