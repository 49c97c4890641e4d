"""The values of a dictionary, such as the solver's name, with its #include lines followed."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import simcouple as sc
from simcouple_adapters.openfoam.dictionaries.syntax import Span, outline
from simcouple_adapters.openfoam.foam_files import read_foam

_MAX_INCLUDES = 5
_MACRO = re.compile(r"\$\{?[:/!.]*([\w./]+)\}?")
_INCLUDE = re.compile(
    r'//[^\n]*|/\*.*?\*/|#(?:include|sinclude|includeIfPresent)\s+"([^"\n]+)"', re.S
)
_CASE = re.compile(r"^(?:\$\{?FOAM_CASE\}?|<case>|<(system|constant)>)")


def includes(text: str, place: str) -> Iterator[tuple[int, str]]:
    """Yield the position and the target of each #include in the file at `place`.

    A target is a place in the case, or an absolute path. An unknown variable in it becomes `*`.
    """
    for match in (match for match in _INCLUDE.finditer(text) if match[1]):
        name, count = _CASE.subn(lambda top: top[1] or ".", match[1])
        name = re.sub(r"\$\{[^}]*\}|\$\w+", "*", os.path.expanduser(os.path.expandvars(name)))
        if not name.startswith("*"):  # Such as the installation's own files.
            folder = "" if count else os.path.dirname(place)
            yield match.start(), os.path.normpath(os.path.join(folder, name))


def dictionary_values(place: str, text_of: Callable[[str], str]) -> dict[str, str]:
    """Return a dictionary's values by their paths, such as `ddtSchemes/default`.

    Includes are followed, and a macro that names another value is replaced by it.
    """
    try:
        values = _values(_with_includes(place, text_of, _MAX_INCLUDES))
    except sc.InputError:  # An included file that we cannot read may still suit OpenFOAM.
        values = _values(text_of(place))
    for key, value in values.items():
        if macro := _MACRO.fullmatch(value):
            values[key] = values.get(macro[1].replace(".", "/"), value)
    return values


def values_in(case: Path, place: str) -> dict[str, str]:
    """Return the values of a dictionary in a run's case, or none if it cannot be read."""

    def text_of(place: str) -> str:
        with suppress(sc.InputError):
            return read_foam(case / place)
        return ""

    with suppress(sc.InputError):
        return dictionary_values(place, text_of)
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
