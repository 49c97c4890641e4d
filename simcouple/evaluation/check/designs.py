"""The designs that a check runs: one factor at a time, around one reference design or several."""

import random
from collections.abc import Collection, Iterator
from itertools import chain
from typing import NamedTuple

from simcouple.evaluation.default_design import default_design, random_designs, value_at
from simcouple.problem.parameters import Choice, Parameter, Value
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.util.errors import InputError

_STEPS = (0.313, -0.271, 0.137, -0.119, 0.041, -0.037, 0.59, -0.61, 0.003, -0.002)
"""Steps as shares of a range, in order. They are uneven, so that no symmetry hides an effect."""
_MOST_CHOICES = 12
_MOST_SWITCHES = 200


class Probe(NamedTuple):
    """A `reference` design, and for each parameter the other `values` to try, in that order."""

    reference: Params
    values: dict[str, list[Value]]

    def changed(self, problem: Problem, name: str) -> Params | None:
        """Return the reference with one parameter changed, or None if constraints forbid that."""
        others = (value for value in self.values[name] if value != self.reference[name])
        designs = (problem.space.complete(self.reference | {name: value}) for value in others)
        return next((d for d in designs if d != self.reference and problem.allows(d)), None)


def first_design(problem: Problem, starts: list[Params]) -> Params:
    """Return the design with every parameter at its default.

    If that breaks a constraint, return an allowed start, or else a central or random design.
    """
    usual = [problem.space.typical(), *starts, default_design(problem)]
    allowed = filter(problem.allows, chain(usual, random_designs(problem, 0)))
    if (design := next(allowed, None)) is None:
        raise InputError(
            "no design was found that meets them. Loosen them, or give one as [[start]].",
            key="constraints",
        )
    return design


def near(problem: Problem, design: Params) -> Probe:
    """Return a probe that makes moderate changes to this design."""
    free = problem.space.free
    return Probe(design, {name: _other_values(p, design[name]) for name, p in free.items()})


def where_active(
    problem: Problem, probe: Probe, names: Collection[str]
) -> list[tuple[Params, dict[str, Params]]]:
    """Return reference designs, each with the changed design for some of these parameters.

    A parameter that is inactive in the probe's own reference is changed in a design like it, in
    which it is active. One that cannot be changed is left out.
    """
    space = problem.space
    groups: list[tuple[Params, dict[str, Params]]] = [(probe.reference, {})]
    never: set[str | None] = set()
    for name in names:
        group = next((group for group in groups if space.is_active(name, group[0])), None)
        if group is None and space[name].when not in never:
            if reference := _activated(problem, probe.reference, name):
                groups.append(group := (reference, {}))
            else:
                never.add(space[name].when)
        if group and (design := Probe(group[0], probe.values).changed(problem, name)):
            group[1][name] = design
    return [group for group in groups if group[1]]


def _activated(problem: Problem, design: Params, name: str) -> Params | None:
    """Return an allowed design in which a parameter is active, if possible by one change."""
    space = problem.space
    used = {used.partition("[")[0] for formula in space.formulas() for used in formula.names}
    switched = (
        space.complete(design | {other: value})
        for other, parameter in space.free.items()
        if other.partition("[")[0] in used
        for value in _other_values(parameter, design[other])[:_MOST_SWITCHES]
    )
    candidates = chain(switched, random_designs(problem, 0))
    return next((d for d in candidates if space.is_active(name, d) and problem.allows(d)), None)


def further_probes(problem: Problem, default: Params) -> Iterator[Probe]:
    """Yield probes for parameters that showed no effect near the default design.

    An effect may need another parameter to be off its middle, as in x * y, or to have another
    choice. It may also begin only near an end of the range.
    """
    free = problem.space.free
    yield near(problem, elsewhere(problem, default, 0))
    for end in (1.0, 0.0):
        yield Probe(default, {name: [p.from_unit(end)] for name, p in free.items()})
    choices = max((p.count for p in free.values() if isinstance(p, Choice)), default=0)
    for index in range(1, max(2, min(choices, _MOST_CHOICES) - 1)):
        yield near(problem, elsewhere(problem, default, index))


def elsewhere(problem: Problem, default: Params, index: int) -> Params:
    """Return an allowed design that differs from the default, if possible in every parameter.

    Each further `index` takes the next of a parameter's choices, and the other side of a range.
    """
    rng, design = random.Random(index), dict(default)
    for name, parameter in problem.space.free.items():
        if isinstance(parameter, Choice):
            design[name] = _other_values(parameter, default[name])[index % (parameter.count - 1)]
        else:
            position = rng.uniform(0.1, 0.4) if index % 2 else rng.uniform(0.6, 0.9)
            candidates = [value_at(parameter, position), *_other_values(parameter, default[name])]
            design[name] = next((value for value in candidates if value != default[name]), None)
    others = (draw for draw in random_designs(problem, index + 1) if draw != default)
    return next(filter(problem.allows, chain([problem.space.complete(design)], others)), default)


def _other_values(parameter: Parameter, value: Value) -> list[Value]:
    if isinstance(parameter, Choice):
        at = parameter.choices.index(value)
        return [*parameter.choices[at + 1 :], *parameter.choices[:at]]
    here = parameter.to_unit(value)
    steps = (*_STEPS, *(sign / parameter.count for sign in (1, -1) if parameter.count))
    values = [value_at(parameter, here + step) for step in steps if 0 <= here + step <= 1]
    return [other for other in (*values, *parameter.extremes) if other != value]
