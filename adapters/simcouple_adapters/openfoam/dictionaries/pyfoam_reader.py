"""PyFoam's parser, as an independent check of our edits.

PyFoam's writer is not used, because it corrupts some files.
"""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from typing import Any

import simcouple as sc
from simcouple.toolkit import install_command
from simcouple_adapters.openfoam.dictionaries.syntax import outline, tokens

Keys = tuple[str, ...]

_LONGEST = 300_000
"""The most characters that are checked, without comments and field values. So many take seconds."""


def read_dictionary(text: str) -> dict[Keys, str] | None:
    """Return each value by its path, or None if PyFoam cannot read the file."""
    try:
        from PyFoam.RunDictionary.ParsedParameterFile import FoamStringParser, PyFoamParserError
    except ImportError:
        command = install_command("openfoam")
        raise sc.InputError(f"PyFoam, which reads the case, is not installed: {command}") from None
    if len(plain := _simplified(text)) > _LONGEST:
        return None
    try:
        with redirect_stdout(io.StringIO()):
            return dict(_flattened(FoamStringParser(plain).getData() or {}, ()))
    except (PyFoamParserError, AttributeError, IndexError, KeyError, TypeError, ValueError):
        return None


def plain_word(word: str) -> str:
    """Return a word as `read_dictionary` gives it: in hexadecimal if PyFoam might interpret it."""
    word = word.strip('"')
    return word if re.fullmatch(r"[\w.+-]+", word, re.ASCII) else f"word_{word.encode().hex()}"


def _simplified(text: str) -> str:
    """Return the text with plain words in place of #eval, macros and binary lists.

    Directives are dropped, since PyFoam would follow an #include.
    """
    header = outline(text).children.get("FoamFile")
    pieces = [";"]
    for token in tokens(text):
        is_entry = token.kind == "directive" and pieces[-1] in ";{}"
        if is_entry or (header and token.end <= header.end):
            continue
        if token.text.startswith("$") and pieces[-1] in ";{}":  # It merges another dictionary.
            pieces.append("merged")
        if token.text == "}" and pieces[-1] not in ";{}" and not pieces[-1][-1].isdigit():
            pieces.append(";")
        if token.text != "nonuniform":
            pieces.append(token.text if token.kind == "mark" else plain_word(token.text))
    return " ".join(pieces[1:])


def _flattened(value: Any, keys: Keys) -> Iterator[tuple[Keys, str]]:
    """Yield each value with its path, in which a list's item has its position for a key.

    In a list that holds dictionaries, only those count.
    """
    items = getattr(value, "vals", value)  # Those of a vector.
    if isinstance(value, Mapping) and (value or not keys):
        for key, inner in value.items():
            yield from _flattened(inner, (*keys, str(key)))
    elif isinstance(items, list) and items:
        for position, item in enumerate([i for i in items if isinstance(i, Mapping)] or items):
            yield from _flattened(item, (*keys, str(position)))
    else:
        yield keys, str(value)
