"""The search space: named parameters, which optimizers see as a unit cube."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from simcouple.problem.parameters import Parameter, Value, parse_parameter
from simcouple.util.errors import InputError, refuse_unknown, under_key

Params = dict[str, Any]
"""One design: a value for every parameter, the fixed ones included."""

_RESERVED = {
    "seed": "Each run is handed its own seed; to fix it, write the number into the model.",
    "workdir": "Each run is handed its own folder.",
}


class Space(Mapping[str, Parameter]):
    """The search space, as a mapping from names to parameters.

    `free` holds the parameters that have more than one value. They are the axes of the unit cube.
    """

    def __init__(self, entries: Mapping[str, object]) -> None:
        if not isinstance(entries, Mapping):
            raise InputError(f"must be a table of names and ranges, not {entries!r}.")
        self._parameters: dict[str, Parameter] = {}
        for name, entry in entries.items():
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise InputError(f"{name!r} cannot name a parameter. Use printable text.")
            if name in _RESERVED:
                raise InputError(f"this name is taken. {_RESERVED[name]}", key=name)
            with under_key(name):
                self._parameters[name] = parse_parameter(entry)
        self.free = {name: p for name, p in self._parameters.items() if p.count != 1}
        self._typical = {name: p.typical for name, p in self._parameters.items()}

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
        """The number of designs, or None if a parameter is continuous."""
        return math.prod(p.count or 0 for p in self.free.values()) or None

    def typical(self) -> Params:
        """Return the design with every parameter at its default or mid-range value."""
        return dict(self._typical)

    def from_unit(self, position: Iterable[float]) -> Params:
        """Return the design at `position`, of shape (dimension,), in the unit cube."""
        params = self.typical()
        for (name, parameter), coordinate in zip(self.free.items(), position, strict=True):
            params[name] = parameter.from_unit(float(coordinate))
        return params

    def to_unit(self, params: Mapping[str, Value]) -> list[float]:
        """Return the position of a design in the unit cube."""
        return [parameter.to_unit(params[name]) for name, parameter in self.free.items()]

    def coerce(self, given: Mapping[str, object]) -> Params:
        """Return a checked, exact design. A parameter that is left out takes its typical value."""
        refuse_unknown(given, self._parameters, "parameter")
        params = self.typical()
        for name, value in given.items():
            try:
                params[name] = self._parameters[name].coerce(value)
            except InputError as error:
                raise InputError(error.message, key=name) from None
        return params

    def points(self) -> Iterator[Params]:
        """Yield every design of a space that has a `size`."""
        levels = [map(p.level, range(p.count or 0)) for p in self.free.values()]
        for values in itertools.product(*levels):
            yield self._typical | dict(zip(self.free, values, strict=True))

    def describe(self, defaults: bool = False) -> dict[str, Any]:
        """Return the space as a study file spells it, with or without the `defaults`."""
        entries = {name: parameter.describe() for name, parameter in self.items()}
        for name, parameter in self.items():
            if defaults and getattr(parameter, "default", None) is not None:
                entries[name] |= {"default": parameter.typical}
        return entries
