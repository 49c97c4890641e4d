"""The members that Python or pydantic generates for a class, which differ between versions.

A fingerprint takes what the author declared in their place: the fields of a dataclass, the members
of an enumeration.
"""

import dataclasses
import enum
import inspect
import types
from typing import Any

_GENERATORS = frozenset({"collections", "dataclasses", "enum", "typing"})
_OF_NAMED_TUPLE = frozenset({"_asdict", "_make", "_replace"})
_OF_OLD_PYDANTIC = frozenset({"model_fields", "model_computed_fields"})
_FIELD_SETTINGS = ("name", "init", "repr", "hash", "compare", "kw_only")
_DATACLASS_SETTINGS = ("init", "repr", "eq", "order", "unsafe_hash", "frozen")


def declared_members(cls: type, members: dict[str, Any]) -> dict[str, Any]:
    """Return the `members` of a class, with the generated ones replaced by their declarations."""
    declared = {name: m for name, m in members.items() if not _is_generated(cls, name, m)}
    if "__dataclass_fields__" in vars(cls):
        settings = [getattr(vars(cls)["__dataclass_params__"], key) for key in _DATACLASS_SETTINGS]
        fields = vars(cls)["__dataclass_fields__"].values()
        declared["<dataclass>"] = [settings, *map(_field, fields)]
    if issubclass(cls, enum.Enum):
        values = [(name, member._value_) for name, member in cls.__members__.items()]
        declared["<enum>"] = [
            values,
            issubclass(cls, enum.Flag) and str(vars(cls).get("_boundary_")),
        ]
    return declared


def declared_state(member: enum.Enum) -> list[Any]:
    """Return the value and attributes that distinguish a member of an enumeration."""
    own = {name: value for name, value in vars(member).items() if not _is_reserved(name)}
    return [member._value_, own]


def _field(field: dataclasses.Field[Any]) -> list[Any]:
    defaults = (field.default, field.default_factory)
    given = [[] if default is dataclasses.MISSING else [default] for default in defaults]
    return [*given, *(getattr(field, key) for key in _FIELD_SETTINGS), dict(field.metadata)]


def _is_generated(cls: type, name: str, member: Any) -> bool:
    if name in _OF_OLD_PYDANTIC and "__pydantic_validator__" in vars(cls):
        return True
    is_enum = issubclass(cls, enum.Enum)
    if is_enum and name in cls.__members__:  # type: ignore[attr-defined]
        return True
    if issubclass(cls, tuple) and name in vars(cls).get("_fields", ()):
        return True
    if not (_is_reserved(name) or name in _OF_NAMED_TUPLE):
        return False
    function = inspect.unwrap(getattr(member, "__func__", member))
    if not isinstance(function, types.FunctionType):
        return is_enum
    home = function.__globals__.get("__name__", "")
    is_compiled_on_the_fly = function.__code__.co_qualname.startswith("__create_fn__")
    return home in _GENERATORS or home.startswith("namedtuple_") or is_compiled_on_the_fly


def _is_reserved(name: str) -> bool:
    return name.startswith("_") and name.endswith("_")
