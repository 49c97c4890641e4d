"""Reading the entries of a study file's `[parameters]` table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simcouple.problem.formula import Formula
from simcouple.problem.parameters import (
    Choice,
    Fixed,
    Integer,
    Ordered,
    Parameter,
    Real,
    finite_number,
    unit_label,
)
from simcouple.problem.structured_parameters import Derived, Vector
from simcouple.util.errors import InputError, refuse_unknown, under_key

MAX_SIZE = 10_000
"""The most elements of a vector."""

LIST_ADVICE = (
    "a list could be a range or a set of choices. Write { low = ..., high = ... } or "
    "{ choices = [...] }; in Python, Real(low, high) or Choice([...])."
)

_SHARED = ("default", "unit", "when")
_RANGE = ("low", "high", "step", "log", "type")
_KINDS = ("choices", "values", "value", "formula")


def parse_parameter(entry: Any) -> Parameter:
    """Return the parameter that an entry describes."""
    if isinstance(entry, Parameter):
        return entry
    if getattr(entry, "ndim", 0):  # A NumPy array
        entry = entry.tolist()
    if isinstance(entry, list | tuple | range):
        return _listed_vector(entry)
    if not isinstance(entry, Mapping):
        return Fixed(entry)
    table = dict(entry)
    for key in (key for key, value in table.items() if isinstance(value, Mapping)):
        raise InputError('a name with a dot needs quotes, as in "pid.gain" = { ... }.', key=key)
    if "formula" in table:
        return _derived(table)
    if "value" in table:
        refuse_unknown(table, ("value", "unit"))
        if isinstance(table["value"], list):
            return _vector([{**table, "value": value} for value in table["value"]])
        return Fixed(**table)
    return _sized_vector(table) if "size" in table else _variable(table)


def _variable(table: dict[str, Any]) -> Parameter:
    for key, kind in (("choices", Choice), ("values", Ordered)):
        if key in table:
            refuse_unknown(table, (key, *_SHARED, "size"))
            return kind(table.pop(key), **table)
    for wrong, right in (("min", "low"), ("max", "high")):
        if wrong in table:
            raise InputError(f"unknown key. Did you mean {right!r}?", key=wrong)
    refuse_unknown(table, (*_RANGE, *_SHARED, *_KINDS, "size"))
    if "low" not in table or "high" not in table:
        raise InputError("needs both low and high, or choices, values or a formula.")
    number_type = table.pop("type", "real")
    if number_type not in ("real", "int"):
        raise InputError(f'must be "real" or "int", not {number_type!r}.', key="type")
    return Integer(**table) if number_type == "int" else Real(**table)


def _derived(table: dict[str, Any]) -> Derived:
    refuse_unknown(table, ("formula", "low", "high", "unit"))
    with under_key("formula"):
        if not isinstance(table["formula"], str):
            raise InputError(f'must be text such as "1 - a - b", not {table["formula"]!r}.')
        derived = Derived(Formula(table["formula"]))
    for key in table.keys() & {"low", "high"}:
        with under_key(key):
            derived = replace(derived, **{key: finite_number(table[key])})  # type: ignore[arg-type]
    if derived.low is not None and derived.high is not None and derived.low > derived.high:
        raise InputError(f"low ({derived.low}) is above high ({derived.high}). Swap them.")
    return replace(derived, unit=unit_label(table.get("unit", "")))


def _sized_vector(table: dict[str, Any]) -> Vector:
    """Each of `low`, `high`, `step` and `default` is one value for all elements, or a list."""
    size = table.pop("size")
    if type(size) is not int or not 1 <= size <= MAX_SIZE:
        raise InputError(f"must be a whole number from 1 to {MAX_SIZE}, not {size!r}.", key="size")
    listed = [key for key in ("low", "high", "step", "default") if isinstance(table.get(key), list)]
    for key in (key for key in listed if len(table[key]) != size):
        raise InputError(f"has {len(table[key])} values, but size is {size}.", key=key)
    if not listed:
        return Vector((_variable(table),) * size)
    return _vector([table | {key: table[key][index] for key in listed} for index in range(size)])


def _listed_vector(entries: list[Any] | tuple[Any, ...] | range) -> Vector:
    """A list of numbers is a fixed vector. A tuple or a list of text is a mistake."""
    is_plain = not any(isinstance(entry, Parameter | Mapping) for entry in entries[:MAX_SIZE])
    if is_plain and not (
        isinstance(entries, list) and all(_is_number(entry) for entry in entries[:MAX_SIZE])
    ):
        raise InputError(LIST_ADVICE)
    return _vector(list(entries))


def _vector(entries: list[Any]) -> Vector:
    if not 1 <= len(entries) <= MAX_SIZE:
        raise InputError(f"must have from 1 to {MAX_SIZE} elements, not {len(entries)}.")
    elements = []
    for index, entry in enumerate(entries):
        with under_key(str(index)):
            is_nested = isinstance(entry, list | tuple)
            if is_nested or isinstance(element := parse_parameter(entry), Vector):
                raise InputError("a vector cannot hold another. Use one vector for each row.")
        elements.append(element)
    return Vector(tuple(elements))


def _is_number(value: object) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, bool)
