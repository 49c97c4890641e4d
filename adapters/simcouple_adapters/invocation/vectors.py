"""Vector parameters, which a simulator receives as lists."""

from collections.abc import Mapping
from typing import Any

import simcouple as sc


def elements_of(entry: Any) -> list[Any]:
    """Return the elements of a vector parameter or of a list, or [] for anything else."""
    return entry if isinstance(entry, list) else list(getattr(entry, "elements", ()))


def flattened(entries: Mapping[str, Any], pattern: str = "{}[{}]") -> dict[str, Any]:
    """Return parameters or values with each vector replaced by `name[0]`, `name[1]` and so on."""
    flat: dict[str, Any] = {}
    for name, entry in entries.items():
        elements = enumerate(elements_of(entry))
        flat |= {pattern.format(name, i): element for i, element in elements} or {name: entry}
    return flat


def refuse_vectors(space: sc.Space, advice: str) -> None:
    """Raise an `InputError` for a vector, on behalf of a simulator that takes none."""
    for name in (name for name, parameter in space.items() if elements_of(parameter)):
        raise sc.InputError(f"is a vector, but {advice}", f"parameters.{name}")
