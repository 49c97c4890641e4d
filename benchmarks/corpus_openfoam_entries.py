"""Every entry of every dictionary in OpenFOAM's tutorials, set by simcouple one at a time.

OpenFOAM's own foamDictionary reads the dictionary before and after each edit. What it prints must
differ in the value of that entry and nowhere else. The entries are listed from what it prints, so
one that simcouple does not see counts as refused. Equal files are compared once.
"""

import gzip
import math
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import simcouple as sc
from corpus import Comparison
from simcouple_adapters.openfoam.applications.installation import find_installation
from simcouple_adapters.openfoam.dictionaries.entry_edits import Entry, apply_edits, plan_edits
from simcouple_adapters.openfoam.dictionaries.syntax import outline

QUICK = "incompressible/simpleFoam/pitzDaily/"
_PROBE = "987654"
_MOST_ENTRIES = 200
"""Of a larger dictionary, evenly spaced entries are set, since the cost is quadratic."""
_BATCH_CHARACTERS = 5_000_000
_TOKEN = re.compile(
    r'#\{.*?#\}|#include\s+"[^"]*"|^ *#(?!eval|calc|codeStream)\w[^\n]*'
    r'|"(?:\\.|[^"\\])*"|\$\{[^}]*\}+|[(){};]'
    r'|[A-Za-z_$][^\s(){};"]*(?:\([^\s{};"]*\)[^\s(){};"]*)?|[^\s(){};"]+',
    re.S | re.M,
)


class Value(NamedTuple):
    """An entry's path, and where its value lies in what foamDictionary has printed."""

    keys: tuple[str, ...]
    start: int
    end: int


def compare(quick: bool, pattern: str) -> Iterator[Comparison]:
    top, seen = find_installation(None, None).tutorials(), set()
    for path in sorted(path for path in (top / (QUICK * quick)).rglob("*") if path.is_file()):
        name = str(path.relative_to(top))
        if pattern not in name or re.search(r"polyMesh/(?!.*Dict)|\.(m4|stl|obj)(\.gz)?$", name):
            continue
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        if re.search(rb"^FoamFile\b", data[:3000], re.M) and hash(data) not in seen:
            seen.add(hash(data))
            yield Comparison(name, *judge(data.decode("latin-1")))


def judge(text: str) -> tuple[str, str]:
    """Set each entry of one dictionary. Return the verdict, and its reason."""
    if re.search(r"format\s+binary", text[:3000]) or not (printed := _printed([text])):
        return "left out", "foamDictionary does not read it as text."
    before = printed[0]
    values = [value for value in _values(before) if value.keys[0] != "FoamFile"]
    if not values:
        return "left out", "It is a list, and has no entries."
    values = values[:: math.ceil(len(values) / _MOST_ENTRIES)]
    refusals, size = [], max(1, _BATCH_CHARACTERS // len(text))
    try:
        top = outline(text)
    except sc.InputError as error:
        return "refused", f"{len(values)} entries, {len(values)} refused: {error}"
    for first in range(0, len(values), size):
        edited = {}
        for value in values[first : first + size]:
            try:
                edited[value] = edit(text, top, value.keys)
            except sc.InputError as error:
                refusals.append(f"{'/'.join(value.keys)}: {error}")
        afterwards = _printed(list(edited.values()))
        if len(afterwards) != len(edited):
            return "different", "foamDictionary does not read an edited file."
        for value, after in zip(edited, afterwards, strict=True):
            if not _differs_only_in(value, before, after):
                return "different", f"{'/'.join(value.keys)} is not the one change."
    if refusals:
        return "refused", f"{len(values)} entries, {len(refusals)} refused, first {refusals[0]}"
    return "equal", f"{len(values)} entries"


def edit(text: str, top, keys: tuple[str, ...]) -> str:
    """Set an entry as a parameter of its name does or, where that is declined, as a `value`."""
    place = {"file": "it", "key": "/" + "/".join(keys)}
    try:
        edits = plan_edits(text, top, {"x": Entry(**place)})
    except sc.InputError:
        edits = plan_edits(text, top, {"x": Entry(**place, value=_PROBE)})
    return apply_edits(text, edits, [_PROBE])


def _differs_only_in(value: Value, before: str, after: str) -> bool:
    """A `uniform` or the dimensions may stay before the new number."""
    head, old, tail = before[: value.start], before[value.start : value.end], before[value.end :]
    if not (after.startswith(head) and after.endswith(tail)):  # A list may be laid out anew.
        head, old, tail, after = ("".join(part.split()) for part in (head, old, tail, after))
    new = after[len(head) : len(after) - len(tail)].strip()
    kept = new.removesuffix(_PROBE).strip()
    is_framed = after.startswith(head) and after.endswith(tail)
    return is_framed and new.endswith(_PROBE) and old.startswith(kept) and kept != (old or None)


def _printed(texts: list[str]) -> list[str]:
    """Return each dictionary as OpenFOAM prints it, or none if it fails. One call reads all."""
    with tempfile.TemporaryDirectory() as folder:
        joined = "".join(f"simcouple{n}\n{{\n{text}\n}}\n" for n, text in enumerate(texts))
        Path(folder, "all").write_text(joined, "latin-1")
        done = subprocess.run(
            ["foamDictionary", "-disableFunctionEntries", "-precision", "15", "all"],
            cwd=folder,
            env={**os.environ, **find_installation(None, None).env, "PWD": folder},
            capture_output=True,
        )
    pieces = re.split(r"^simcouple\d+\n\{\n", done.stdout.decode("latin-1"), flags=re.M)[1:]
    return [] if done.returncode else [piece[: piece.rfind("\n}") + 1] for piece in pieces]


def _values(printed: str) -> list[Value]:
    """Return all entries but the dictionaries, and the items of lists."""
    tokens = list(_TOKEN.finditer(printed))
    closing = _closing_brackets(tokens)

    def items(first: int, stop: int) -> Iterator[tuple[int, int]]:
        while first < stop:
            yield first, (last := closing.get(first, first))
            first = last + 1

    def in_value(parts: list[tuple[int, int]], keys: tuple[str, ...]) -> Iterator[Value]:
        yield Value(keys, tokens[parts[0][0]].start(), tokens[parts[-1][1]].end())
        if len(parts) == 1 and tokens[parts[0][0]][0] == "(":
            inner = list(items(parts[0][0] + 1, parts[0][1]))
            braced = [(first, last) for first, last in inner if tokens[first][0] == "{"]
            for n, (first, last) in enumerate(braced):
                yield from in_dictionary(first + 1, last, (*keys, str(n)))
            for n, (first, last) in enumerate(inner if not braced else ()):
                yield Value((*keys, str(n)), tokens[first].start(), tokens[last].end())

    def in_dictionary(first: int, stop: int, keys: tuple[str, ...]) -> Iterator[Value]:
        entry: list[tuple[int, int]] = []
        for item in items(first, stop):
            word = tokens[item[0]][0].strip()
            key = tokens[entry[0][0]][0].strip('"') if entry else ""
            if word == "{" and len(entry) == 1:
                yield from (
                    () if key[0] == "#" else in_dictionary(item[0] + 1, item[1], (*keys, key))
                )
                entry = []
            elif word == ";":
                if len(entry) > 1 and key[0] not in "$(" and not key.isdecimal():
                    yield from in_value(entry[1:], (*keys, key))
                entry = []
            elif entry or not word.startswith("#") or word == "#codeStream":
                entry.append(item)

    return list(in_dictionary(0, len(tokens), ()))


def _closing_brackets(tokens: list[re.Match[str]]) -> dict[int, int]:
    """Return the position of each closing bracket, by that of its opening one."""
    closing, opened = {}, []
    for n, token in enumerate(tokens):
        if token[0] in ("(", "{"):
            opened.append(n)
        elif token[0] in (")", "}") and opened:
            closing[opened.pop()] = n
    return closing
