"""Finding the design and the case to which a stored run belongs."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from simcouple.interfaces.trial import canonical_json, point_key
from simcouple.problem.cases import NO_CASE
from simcouple.problem.parameters import Integer, Real
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.storage.records import StoredRun
from simcouple.util.errors import InputError


class StoredDesign(NamedTuple):
    """A design's stored `runs` on one seed, by case. Some cases may be lacking."""

    params: Params
    seed: int | None
    runs: dict[str, StoredRun]


class RunMatcher:
    """Takes the inputs of a stored run apart into a design and a case of one problem.

    `defaults` are the values that the model uses for inputs that it is not given. So a run that
    was stored before such an input became a parameter still has a place in the space.
    """

    def __init__(self, problem: Problem, defaults: Mapping[str, Any]) -> None:
        self._problem = problem
        self._defaults = defaults
        self._typical = problem.space.nest(problem.space.typical())
        wanted = {*self._typical, *(name for inputs in problem.cases.values() for name in inputs)}
        self._wanted_defaults = {name: defaults[name] for name in wanted & defaults.keys()}
        self._shared = {
            n for inputs in problem.cases.values() for n in inputs if n in self._typical
        }
        self._cases: dict[tuple[str, ...], dict[str, str]] = {}
        for case, inputs in (problem.cases or {NO_CASE: {}}).items():
            self._cases.setdefault(tuple(sorted(inputs)), {})[canonical_json(inputs)] = case

    def split(self, inputs: Params) -> tuple[Params, str] | None:
        """Return the values of the problem's parameters and the case, without checking bounds."""
        if not (self._problem.cases or self._defaults or self._problem.space.vectors):
            return (inputs, NO_CASE) if inputs.keys() == self._typical.keys() else None
        full = self._wanted_defaults | inputs
        for names, cases in self._cases.items():
            case = cases.get(canonical_json({name: full.get(name) for name in names}))
            rest = {name: value for name, value in full.items() if name not in names}
            # A fixed parameter that the case sets still has its own value in the design.
            rest |= {name: self._typical[name] for name in names if name in self._typical}
            others = {name: rest.pop(name) for name in rest.keys() - self._typical.keys()}
            is_default = all(
                name in self._defaults and _is_same(value, self._defaults[name])
                for name, value in others.items()
            )
            # One that only other cases set must have its fixed value.
            is_fixed = all(_is_same(rest.get(name), self._typical[name]) for name in self._shared)
            if case is not None and is_default and is_fixed and len(rest) == len(self._typical):
                try:
                    return self._problem.space.flatten(rest), case
                except InputError:
                    return None
        return None

    def place(self, inputs: Params) -> tuple[Params, str] | None:
        """Return the design and the case, if the problem allows that design.

        A stored 12 lies in a range of real numbers, but neither 12.000001 nor true is a step of it.
        A fixed 12 is not 12.0, since a solver may divide the two differently.
        """
        if (found := self.split(inputs)) is None:
            return None
        stored, case = found
        try:
            design = self._problem.space.coerce(stored)
        except InputError:
            return None
        for name, parameter in self._problem.space.items():
            value, own = stored[name], design[name]
            if not (
                value == own if isinstance(parameter, Real | Integer) else _is_same(value, own)
            ):
                return None
        return (design, case) if self._problem.allows(design) else None

    def fits(self, run: StoredRun) -> tuple[Params, str] | None:
        """As `place`, for a run that also has the outputs that the problem needs of it."""
        placed, outputs = self.place(run.params), run.outcome.outputs
        if not placed or self._problem.run_lacks(placed[1], outputs):
            return None
        return placed if self._problem.objectives or len(outputs) == 1 else None

    def designs(self, runs: Iterable[StoredRun]) -> list[StoredDesign]:
        """Group the runs that fit into trials. Of two runs that are alike, the later one counts."""
        found: dict[Hashable, StoredDesign] = {}
        unseeded: dict[Hashable, int] = {}
        is_noisy = self._problem.stochastic
        for run in runs:
            if placed := self.fits(run):
                design, case = placed
                point, replication = point_key(design), run.seed if is_noisy else 0
                if replication is None:  # Each imported run without a seed is one more.
                    replication = unseeded[point, case] = unseeded.get((point, case), 0) - 1
                empty = StoredDesign(design, run.seed, {})
                found.setdefault((point, replication), empty).runs[case] = run
        return list(found.values())

    def ids(self, runs: Iterable[StoredRun]) -> list[int]:
        """Return the ids of the runs in their `designs`."""
        return [run.id for design in self.designs(runs) for run in design.runs.values()]


def _is_same(one: object, other: object) -> bool:
    return type(one) is type(other) and one == other
