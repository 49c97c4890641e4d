"""The search space: named parameters, which optimizers see as a unit cube."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from simcouple.problem.formula import Formula, element_names
from simcouple.problem.linear import TOLERANCE, LinearForm
from simcouple.problem.parameter_entries import parse_parameter
from simcouple.problem.parameters import Parameter, Value
from simcouple.problem.structured_parameters import Derived, Vector
from simcouple.util.errors import InputError, refuse_unknown, under_key

Params = dict[str, Any]
"""One design: a value for every parameter, the fixed ones included."""

_RESERVED = {
    "seed": "Each run is handed its own seed; to fix it, write the number into the model.",
    "workdir": "Each run is handed its own folder.",
}


class Space(Mapping[str, Parameter]):
    """The search space, as a mapping from names to parameters.

    `free` holds the parameters that an optimizer chooses. They are the axes of the unit cube. The
    others are fixed, derived by a formula, or `solved` from an equality. A vector is here by its
    elements `name[0]`, `name[1]` and so on, which `vectors` lists.
    """

    def __init__(self, entries: Mapping[str, object]) -> None:
        if not isinstance(entries, Mapping):
            raise InputError(f"must be a table of names and ranges, not {entries!r}.")
        self._parameters: dict[str, Parameter] = {}
        self._entries: dict[str, Parameter] = {}
        self.vectors: dict[str, list[str]] = {}
        self.solved: dict[str, LinearForm] = {}
        for name, entry in entries.items():
            check_name(name)
            with under_key(name):
                self._add(name, parse_parameter(entry))
        self._link()

    def _add(self, name: str, parameter: Parameter) -> None:
        self._entries[name] = parameter
        parts = {name: parameter}
        if isinstance(parameter, Vector):
            parts = {f"{name}[{index}]": part for index, part in enumerate(parameter.elements)}
            self.vectors[name] = list(parts)
        for clash in sorted(parts.keys() & self._parameters.keys()):
            raise InputError(f"{clash} is both a parameter and a vector's element. Rename one.")
        self._parameters |= parts

    def _link(self) -> None:
        """Find the parameters that depend on others, and the order in which to compute them."""
        parameters = self._parameters
        self.free = {n: p for n, p in parameters.items() if p.count != 1 and n not in self.solved}
        self._formulas: dict[str, Formula] = {}
        steps: dict[str, Callable[[Params], Any]] = {}
        uses: dict[str, Iterable[str]] = {name: form.weights for name, form in self.solved.items()}
        for name, parameter in parameters.items():
            if name in self.solved:
                steps[name] = partial(_solved_value, name, parameter, self.solved[name])
            elif isinstance(parameter, Derived) or parameter.when is not None:
                with under_key(f"{name}.{'when' if parameter.when is not None else 'formula'}"):
                    formula = getattr(parameter, "formula", None) or Formula(parameter.when or "")
                    formula.require_parameters(parameters)
                self._formulas[name] = formula
                uses[name] = [e for n in formula.names for e in element_names(n, self) or [n]]
                steps[name] = getattr(parameter, "compute", None) or partial(
                    _active_value, name, parameter.typical, formula
                )
        try:
            order = TopologicalSorter(uses).static_order()
            self._steps = {name: steps[name] for name in order if name in steps}
        except CycleError as error:
            raise describe_cycle(error) from None
        self._typical = {name: parameter.typical for name, parameter in parameters.items()}
        typical = dict(self._typical)
        for name, step in self._steps.items():
            with under_key(name):
                typical[name] = step(typical)

    def __getitem__(self, name: str) -> Parameter:
        return self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)

    def __repr__(self) -> str:
        return f"Space({self._parameters})"

    @property
    def dimension(self) -> int:
        """The number of free parameters."""
        return len(self.free)

    @property
    def size(self) -> int | None:
        """The number of designs, or None if a parameter is continuous.

        Designs that differ only in an inactive parameter count separately here.
        """
        return math.prod(p.count or 0 for p in self.free.values()) or None

    def typical(self) -> Params:
        """Return the design with every parameter at its default or mid-range value."""
        return self.complete(self._typical.copy())

    def from_unit(self, position: Iterable[float]) -> Params:
        """Return the design at `position`, of shape (dimension,), in the unit cube."""
        params, axes = self._typical.copy(), self.free
        if self.solved and len(position := list(position)) == len(axes) + len(self.solved):
            # An optimizer may count the solved parameters among its axes.
            axes = {name: p for name, p in self.items() if name in axes or name in self.solved}
        for (name, parameter), coordinate in zip(axes.items(), position, strict=True):
            params[name] = parameter.from_unit(float(coordinate))
        return self.complete(params)

    def to_unit(self, params: Mapping[str, Value]) -> list[float]:
        """Return the position of a design in the unit cube."""
        return [parameter.to_unit(params[name]) for name, parameter in self.free.items()]

    def complete(self, params: Params) -> Params:
        """Return the design with its derived, solved and inactive parameters brought up to date.

        Call it after changing a design's values by hand.
        """
        if self._steps:
            params = dict(params)
            for name, step in self._steps.items():
                params[name] = step(params)
        return params

    def is_active(self, name: str, params: Params) -> bool:
        """Return whether a parameter's condition `when` holds in a design, if it has one."""
        return self[name].when is None or _holds(self._formulas[name], params)

    def coerce(self, given: Mapping[str, object]) -> Params:
        """Return a checked, exact design. A parameter that is left out takes its typical value."""
        given = self.flatten(given)
        refuse_unknown(given, self._parameters, "parameter")
        params = self._typical.copy()
        for name, value in given.items():
            try:
                params[name] = self._parameters[name].coerce(value)
            except InputError as error:
                raise InputError(error.message, key=name) from None
        return self.complete(params)

    def coerce_strictly(self, given: Mapping[str, object]) -> Params:
        """As `coerce`, but refuse a value that contradicts what the other parameters make it."""
        params, flat = self.coerce(given), self.flatten(given)
        for name in (name for name in self._steps if name in flat and self[name].when is None):
            if not is_close(flat[name], params[name]):
                raise InputError(
                    f"follows from the other parameters, which make it {params[name]!r} and not "
                    f"{flat[name]!r}. Leave it out, or change them.",
                    key=name,
                )
        return params

    def points(self) -> Iterator[Params]:
        """Yield every design of a space that has a `size`."""
        levels = [map(p.level, range(p.count or 0)) for p in self.free.values()]
        for values in itertools.product(*levels):
            chosen = dict(zip(self.free, values, strict=True))
            params = self.complete(self._typical | chosen)
            if not self._steps or chosen.items() <= params.items():
                yield params

    def nest(self, params: Params) -> Params:
        """Return a design as a simulator receives it, with each vector as one list."""
        if self.vectors.keys() <= params.keys():
            return params
        return {
            name: [params[e] for e in self.vectors[name]] if name in self.vectors else params[name]
            for name in self._entries
        }

    def flatten(self, params: Mapping[str, Any]) -> Any:
        """Return a design with each vector as its elements. This undoes `nest`."""
        if not self.vectors:
            return params
        flat: Params = {}
        for name, value in params.items():
            if isinstance(vector := self._entries.get(name), Vector):
                with under_key(name):
                    flat.update(zip(self.vectors[name], vector.split(value), strict=True))
            else:
                flat[name] = value
        return flat

    def formulas(self) -> Iterable[Formula]:
        """Return the formulas of the derived parameters, and the conditions of the others."""
        return self._formulas.values()

    @property
    def derived(self) -> dict[str, Derived]:
        """The derived parameters, each after those that it uses."""
        return {n: p for n in self._steps if isinstance(p := self._parameters[n], Derived)}

    def replaced(
        self, parameters: Mapping[str, Parameter], solved: Mapping[str, LinearForm] | None = None
    ) -> "Space":
        """Return a copy in which these parameters, such as narrower ranges, replace their own."""
        other = copy.copy(self)
        other._parameters = self._parameters | dict(parameters)
        other._entries = {
            name: Vector(tuple(other[e] for e in self.vectors[name]))
            if name in self.vectors
            else other[name]
            for name in self._entries
        }
        other.solved = dict(self.solved if solved is None else solved)
        other._link()
        return other

    def describe(self, defaults: bool = False) -> dict[str, Any]:
        """Return the space as a study file spells it, with or without the `defaults` and units."""

        def entry(parameter: Parameter) -> Any:
            if isinstance(parameter, Vector):
                return list(map(entry, parameter.elements))
            table = parameter.describe()
            if defaults and getattr(parameter, "default", None) is not None:
                table |= {"default": parameter.typical}
            if defaults and parameter.unit:
                table = table if isinstance(table, dict) else {"value": table}
                table |= {"unit": parameter.unit}
            return table

        return {name: entry(parameter) for name, parameter in self._entries.items()}


class InputSpace(Space):
    """The inputs of a run as a simulator is asked to check them, with each vector as one entry."""

    def _add(self, name: str, parameter: Parameter) -> None:
        self._entries[name] = self._parameters[name] = parameter

    def _link(self) -> None:
        self.free = {name: p for name, p in self._parameters.items() if p.count != 1}
        self._formulas, self._steps = {}, {}
        self._typical = {name: parameter.typical for name, parameter in self._parameters.items()}


def check_name(name: object) -> None:
    """Raise an `InputError` unless this can name an input of a simulator."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"{name!r} cannot name a parameter. Use printable text.")
    if name in _RESERVED:
        raise InputError(f"this name is taken. {_RESERVED[name]}", key=name)


def describe_cycle(error: CycleError, table: str = "") -> InputError:
    """Return the error for formulas that use each other."""
    names = error.args[1][::-1]
    circle = " -> ".join(names if len(names) < 12 else [*names[:10], "...", names[-1]])
    key = f"{table}.{names[0]}" if table else names[0]
    return InputError(f"depends on itself, in a circle: {circle}. Change one of these.", key)


def is_close(one: Any, other: Any) -> bool:
    """Return whether two values are equal, or are numbers that differ only by rounding."""
    if isinstance(one, float | int) and isinstance(other, float | int):
        return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-12)
    return bool(one == other)


def _holds(condition: Formula, params: Params) -> bool:
    try:
        holds = condition(params)
    except ArithmeticError:
        return False
    if not isinstance(holds, bool):
        text = condition.text
        raise InputError(f'{text!r} is not a condition. Compare it: "{text} > ...".', key="when")
    return holds


def _active_value(name: str, default: Value, condition: Formula, params: Params) -> Any:
    return params[name] if _holds(condition, params) else default


def _solved_value(name: str, parameter: Any, solution: LinearForm, params: Params) -> Any:
    """Where the solution is not an allowed value, the nearest one leaves the equality broken."""
    value, given = solution(params), params[name]
    if abs(value - given) <= TOLERANCE / 100 * abs(value):
        return given  # A stored run keeps its cache key.
    return parameter.nearest(value)
