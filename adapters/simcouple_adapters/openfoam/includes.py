"""The files that a dictionary includes."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

_INCLUDE = re.compile(
    r'//[^\n]*|/\*.*?\*/|#(?:include|sinclude|includeIfPresent)\s+"([^"\n]+)"', re.S
)
_CASE = re.compile(r"^(?:\$\{?FOAM_CASE\}?|<case>|<(system|constant)>)")


class Include(NamedTuple):
    """`target` is a place in the case, or an absolute path. A variable in it has become a `*`."""

    position: int
    target: str


def includes(text: str, place: str) -> Iterator[Include]:
    """Those of the file at `place`."""
    for match in (match for match in _INCLUDE.finditer(text) if match[1]):
        name, count = _CASE.subn(lambda top: top[1] or ".", match[1])
        name = re.sub(r"\$\{[^}]*\}|\$\w+", "*", os.path.expanduser(os.path.expandvars(name)))
        if not name.startswith("*"):  # Such as the installation's own files.
            folder = "" if count else os.path.dirname(place)
            yield Include(match.start(), os.path.normpath(os.path.join(folder, name)))
