"""Token types, or colour sets. At run time a record is a tuple, and every number is a float."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import simcouple as sc
from simcouple.toolkit import suggest, under_key

MAX_FIELDS = 1000
MAX_NESTING = 20


@dataclass(frozen=True, eq=False)
class Colour:
    """A basic type, or a record with `fields`. `size` and `depth` measure its nested fields."""

    name: str
    default: Any
    fields: Mapping[str, "Colour"] | None = None
    size: int = 1
    depth: int = 0

    def __str__(self) -> str:
        return self.name

    @property
    def is_number(self) -> bool:
        return self in (INT, REAL, BOOL)

    def accepts(self, other: "Colour") -> bool:
        """Return whether a value of type `other` may be used where this type is needed."""
        return other is self or (self is REAL and other is INT)

    def field(self, name: str) -> tuple[int, "Colour"]:
        """Return the position and the type of a record's field."""
        if self.fields is None:
            raise sc.InputError(f"a value of type {self} has no fields, so no {name!r}.")
        if name not in self.fields:
            raise sc.InputError(f"{self} has no field {name!r}. {suggest(name, self.fields)}")
        return list(self.fields).index(name), self.fields[name]

    def token(self, value: Any) -> Any:
        """Convert a Python value to a token. A record is a dict, and None gives the default."""
        if value is None:
            return self.default
        if self.fields is not None and isinstance(value, Mapping):
            given = {self.field(name)[0]: item for name, item in value.items()}
            return tuple(c.token(given.get(i)) for i, c in enumerate(self.fields.values()))
        if not self.accepts(colour_of(value)):
            raise sc.InputError(f"{value!r} is not of type {self}.")
        return type(self.default)(value)


INT, REAL = Colour("int", 0.0), Colour("real", 0.0)
BOOL, STRING = Colour("bool", False), Colour("string", "")


def colour_of(value: object) -> Colour:
    for kind, colour in ((bool, BOOL), (int, INT), (float, REAL), (str, STRING)):
        if isinstance(value, kind):
            return colour
    raise sc.InputError(f"{value!r} is no number, boolean or text.")


def declare(records: Mapping[str, Mapping[str, str]]) -> dict[str, Colour]:
    """Return the basic types and the net's record types, by name."""
    colours = {colour.name: colour for colour in (INT, REAL, BOOL, STRING)}
    for name in records.keys() & colours.keys():
        raise sc.InputError("is a basic type. Rename the record.", f"types.{name}")
    try:
        order = list(TopologicalSorter({n: f.values() for n, f in records.items()}).static_order())
    except CycleError as error:
        name = error.args[1][0]
        raise sc.InputError("contains itself. Break the cycle.", f"types.{name}") from None
    for name in filter(records.__contains__, order):
        with under_key(f"types.{name}"):
            fields = {field: look_up(kind, colours) for field, kind in records[name].items()}
            size = sum(colour.size for colour in fields.values())
            depth = 1 + max((colour.depth for colour in fields.values()), default=0)
            if size > MAX_FIELDS or depth > MAX_NESTING:
                raise sc.InputError(f"has over {MAX_FIELDS} fields or {MAX_NESTING} levels.")
        default = tuple(colour.default for colour in fields.values())
        colours[name] = Colour(name, default, fields, max(size, 1), depth)
    return colours


def look_up(name: str, colours: Mapping[str, Colour]) -> Colour:
    if name not in colours:
        raise sc.InputError(f"unknown type {name!r}. {suggest(name, colours)}")
    return colours[name]
