"""The few values that we must know of a case, such as its solver and its time scheme."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import simcouple as sc
from simcouple_adapters.openfoam.includes import includes
from simcouple_adapters.openfoam.syntax import Span, outline, read_foam

_MOST_INCLUDES = 5
_MACRO = re.compile(r"\$\{?[:/!.]*([\w./]+)\}?")


def read_settings(place: str, text_of: Callable[[str], str]) -> dict[str, str]:
    """Return a dictionary's values by their paths, such as `ddtSchemes/default`.

    Includes are followed, and a macro that names another value is replaced by it.
    """
    try:
        values = _values(_with_includes(place, text_of, _MOST_INCLUDES))
    except sc.InputError:  # An included file that we cannot read may still suit OpenFOAM.
        values = _values(text_of(place))
    for key, value in values.items():
        if macro := _MACRO.fullmatch(value):
            values[key] = values.get(macro[1].replace(".", "/"), value)
    return values


def settings_in(case: Path, place: str) -> dict[str, str]:
    """Return the values of a dictionary in a run's case, or none if it cannot be read."""

    def text_of(place: str) -> str:
        with suppress(sc.InputError):
            return read_foam(case / place)
        return ""

    with suppress(sc.InputError):
        return read_settings(place, text_of)
    return {}


def _with_includes(place: str, text_of: Callable[[str], str], depth: int) -> str:
    text = text_of(place)
    for position, target in reversed(list(includes(text, place)) if depth else []):
        if os.path.normpath(target) != os.path.normpath(place):
            included = _with_includes(target, text_of, depth - 1)
            text = f"{text[:position]}\n{included}\n{text[position:]}"
    return text


def _values(text: str) -> dict[str, str]:
    text = re.sub(r"\{\{.*?\}\}", "1", text)
    return dict(_flattened(text, outline(text), ""))


def _flattened(text: str, span: Span, prefix: str) -> Iterator[tuple[str, str]]:
    for key, child in span.children.items():
        if child.is_dictionary:
            yield from _flattened(text, child, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}", text[child.start : child.end].strip('"')
