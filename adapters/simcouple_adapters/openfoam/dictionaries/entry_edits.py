"""Edits that set entries of a dictionary. All other bytes of the file stay as they are."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import simcouple as sc
from simcouple.toolkit import is_number, suggest, under_key
from simcouple_adapters.openfoam.dictionaries.pyfoam_reader import Keys, plain_word, read_dictionary
from simcouple_adapters.openfoam.dictionaries.syntax import Span, outline

_log = logging.getLogger("simcouple")

_PROBE = "simcoupleProbe"
_BEFORE_NUMBER = re.compile(
    r"(?:(?:uniform|constant)\s+)?(?:(?:[A-Za-z_]\S*\s*)?\[[^]]*\]\s*(?=\S))?"
)
_UNIT = re.compile(r"(?<=[^\s\]])\s*\[[^][]*\]\Z")


class Entry(sc.Options):
    """One of the simulator's `entries`: a dictionary entry that the study sets."""

    __key_name__ = "simcouple_adapters.Entry"

    file: str
    """The dictionary's place in the case, such as `0/U`."""
    key: str
    """The path to the entry, such as `boundaryField/inlet/value`."""
    value: Any = None
    """Its text, such as `uniform ({{ speed }} 0 0)`. Default: the parameter of the same name."""
    add: bool = False
    """Add the entry if the file does not have it."""


@dataclass(frozen=True)
class Edit:
    """A replacement of `text[start:end]` by `opening`, the filled `value` and `closing`.

    `old` is the text that a parameter replaces as it is, where the study gives no `value`.
    """

    name: str
    keys: Keys
    start: int
    end: int
    value: str
    opening: str = ""
    closing: str = ""
    keeps_unit: bool = False
    old: str = ""


def plan_edits(text: str, top: Span, entries: Mapping[str, Entry]) -> list[Edit]:
    """Return the edits that set these entries in one file, in the order of their positions."""
    edits = []
    for name, entry in entries.items():
        with under_key(f"entries.{name}"):
            edits.append(_plan(text, top, name, entry))
    edits.sort(key=lambda edit: (edit.start, edit.end))
    for one, other in pairwise(edits):
        if other.start < one.end or one.keys == other.keys:
            raise sc.InputError(f"sets what {one.name} sets. Keep one.", f"entries.{other.name}")
    return edits


def apply_edits(text: str, edits: list[Edit], values: Iterable[str]) -> str:
    """Return the text with the edits made, each with its filled value."""
    pieces, position = [], 0
    for edit, value in zip(edits, values, strict=True):
        encoded = f"{edit.opening}{value}{edit.closing}".encode().decode("latin-1")
        pieces += [text[position : edit.start], encoded]
        position = edit.end
    return "".join([*pieces, text[position:]])


def verify_edits(place: str, text: str, edits: list[Edit]) -> None:
    """Check with PyFoam's independent parser that each edit changes its entry and nothing else."""
    if (before := read_dictionary(text)) is None:
        _log.warning("PyFoam cannot read %s, so check its edit once with `simcouple eval`.", place)
        return
    for edit in edits:
        probe = f"{{ value {_PROBE}; }}" if _is_braced(edit.value) else _PROBE
        after = read_dictionary(apply_edits(text, [edit], [probe])) or {}
        elsewhere = _outside(after, edit.keys)
        is_set = any(_PROBE in after[keys] for keys in after.keys() - elsewhere.keys())
        if not is_set or elsewhere != _outside(before, edit.keys):
            raise sc.InputError(
                f"cannot be set safely in {place}. List the file under `templates` instead.",
                f"entries.{edit.name}",
            )


def _outside(values: Mapping[Keys, str], entry: Keys) -> dict[Keys, str]:
    """Return the values that lie neither inside the entry nor around it."""
    return {k: value for k, value in values.items() if k[: len(entry)] != entry[: len(k)]}


def is_one_value(value: str) -> bool:
    """Return whether a value would neither end its entry early nor swallow what follows."""
    try:
        entries = outline(f"one {value} ; two 2;").children
    except sc.InputError:
        return False
    return list(entries) == ["one", "two"] and entries["one"].end > entries["one"].start


def _plan(text: str, top: Span, name: str, entry: Entry) -> Edit:
    span, found, missing = follow(top, entry.key)
    keys = tuple(map(plain_word, (*found, *missing)))
    value = f"{{{{ {name} }}}}" if entry.value is None else _as_text(entry.value)
    end = "" if _is_braced(value) else ";"
    if missing:
        if not (entry.add and span.is_dictionary):
            raise sc.InputError(
                f"{entry.file} has no entry {missing[0]!r} there. "
                f"{suggest(missing[0], _keys_in(span))} "
                "To create it, or to override an included one, say add = true.",
                "key",
            )
        at = span.end - 1 if found else span.end
        opening = "\n" + " { ".join(_quoted(key) for key in missing) + " "
        return Edit(name, keys, at, at, value, opening, end + " }" * (len(missing) - 1) + "\n")
    _refuse_ineffective(top, found)
    start, stop, old = span.start, span.end, text[span.start : span.end]
    unit = _UNIT.search(old[-200:])
    if entry.value is None:
        if kept := _BEFORE_NUMBER.match(old):  # `uniform 0.3` and `[0 2 -1 0 0 0 0] 1e-5`
            start += kept.end()
        stop -= len(unit[0]) if unit else 0  # `60 [rpm]`
        if span.is_dictionary or text.startswith(("nonuniform", "["), start):
            raise _not_one_value(old, value)
    elif unit and "[" not in value:
        _log.warning("The value of entries.%s drops the unit %s.", name, unit[0].strip())
    opening, closing = " " * (not old), end * span.is_dictionary
    replaced = text[start:stop][:100] if entry.value is None else ""
    return Edit(name, keys, start, stop, value, opening, closing, stop != span.end, replaced)


def check_shape(edit: Edit, is_vector: bool) -> None:
    """Refuse a parameter that would replace a list by one value, or a number by a list."""
    if edit.old.startswith("(") and not is_vector:
        raise _not_one_value(edit.old, edit.value)
    if is_vector and is_number(edit.old):
        raise sc.InputError(
            f"is the number {edit.old}, but the parameter is a vector. Pick an element, as in "
            f'value = "{{{{ {edit.name}[0] }}}}".'
        )


def _not_one_value(old: str, placeholder: str) -> sc.InputError:
    return sc.InputError(
        f"is {' '.join(old[:60].split())!r}, not one number or word. "
        f'Say how to write it, as in value = "uniform ({placeholder} 0 0)".'
    )


def _refuse_ineffective(top: Span, keys: list[str]) -> None:
    """Refuse an entry that OpenFOAM may not use, because of an #if or of a macro after it."""
    around = list(accumulate(keys, lambda outer, key: outer.children[key], initial=top))
    if any(span.is_conditional for span in around):
        raise sc.InputError(
            "stands in several branches of an #if. Write {{ ... }} into each, and list the file "
            "under `templates`.",
            "key",
        )
    for depth in range(len(keys)):
        later = (k for k, c in around[depth].children.items() if c.start > around[depth + 1].end)
        for macro in (k for k in later if k.startswith("$")):
            found = (follow(outer, macro.strip("$:!{}")) for outer in around[depth::-1])
            merged = next((span for span, _, missing in found if not missing), None)
            if merged and not follow(merged, "/" + "/".join(keys[depth:]))[2]:
                message = f"is overridden by {macro}, which follows it. Set it there."
                raise sc.InputError(message, "key")


def follow(top: Span, path: str) -> tuple[Span, list[str], list[str]]:
    """Follow a path as far as it leads. Return that entry, the keys found, and those not found.

    Dots may separate keys as slashes do, but may also lie within a key, as in `alpha.water`.
    """
    separator = "/" if "/" in path else "."
    missing = [key.strip('"') for key in path.strip("/").split(separator)]
    span, found = top, []
    while missing:
        known = _keys_in(span)
        joined = (separator.join(missing[:n]) for n in range(len(missing), 0, -1))
        if (key := next((key for key in joined if key in known), None)) is None:
            break
        span, missing = span.children[known[key]], missing[key.count(separator) + 1 :]
        found.append(known[key])
    return span, found, missing


def _keys_in(span: Span) -> dict[str, str]:
    """Return the keys by which a path may go on: an entry's key, or a list item's unique name."""
    names = Counter(child.name for child in span.children.values())
    named = {c.name: key for key, c in span.children.items() if c.name and names[c.name] == 1}
    return named | {key: key for key in span.children}


def _as_text(value: object) -> str:
    """Return a value from the study file in OpenFOAM's syntax."""
    if isinstance(value, list):
        return f"({' '.join(map(_as_text, value))})"
    if isinstance(value, Mapping):
        entries = ((_quoted(key), _as_text(inner)) for key, inner in value.items())
        return f"{{ {' '.join(f'{k} {v}' + ';' * (not _is_braced(v)) for k, v in entries)} }}"
    return str(value).lower() if isinstance(value, bool) else str(value).strip().removesuffix(";")


def _is_braced(value: str) -> bool:
    return value.startswith("{") and not value.startswith("{{")


def _quoted(key: str) -> str:
    return f'"{key}"' if re.search(r"^\(|[|*\s]", key) else key
