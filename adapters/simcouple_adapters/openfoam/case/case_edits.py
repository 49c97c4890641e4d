"""What a study changes in its copies of a case: dictionary entries and templates."""

import os
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import simcouple as sc
from simcouple.toolkit import Params, in_file, under_key
from simcouple_adapters.invocation.placeholders import Template, Text, placeholder_names
from simcouple_adapters.invocation.run_inputs import text_values
from simcouple_adapters.invocation.vectors import flattened
from simcouple_adapters.openfoam.case.source_case import Case, without_orig_folder
from simcouple_adapters.openfoam.dictionaries.entry_edits import (
    Edit,
    Entry,
    apply_edits,
    check_shape,
    follow,
    is_one_value,
    plan_edits,
    verify_edits,
)
from simcouple_adapters.openfoam.dictionaries.lookup import includes
from simcouple_adapters.openfoam.dictionaries.syntax import Span, outline
from simcouple_adapters.openfoam.foam_files import read_foam, write_foam


class CaseEdits:
    """The entries and templates that a study sets in each copy of its case.

    `changed` has the places of all files that the study sets, and `varied` those that differ from
    run to run. `sources` are the texts that may hold placeholders, and `with_units` names the
    entries whose unit, as in `60 [rpm]`, is kept.
    """

    def __init__(
        self, case: Case, entries: Mapping[str, Entry], templates: list[str], study: Path
    ) -> None:
        with under_key("templates"):
            self.templates = dict(_read_templates(case, templates, study))
        self._originals: dict[str, tuple[int, int]] = {}
        self._edits = dict(self._plan_edits(case, entries))
        self._values = {edit.name: edit.value for edits in self._edits.values() for edit in edits}
        edited = (p for p, edits in self._edits.items() if any("{{" in e.value for e in edits))
        self.varied = [*map(str, self.templates), *edited]
        self.changed = {*self._edits, *self.varied}
        for path in (p for p in case.elsewhere if case.place_of(p) in self.changed):
            if path.is_relative_to(case.folder):
                raise sc.InputError(
                    f"includes {path} by its absolute path, so a run would not see its own copy. "
                    f'Write "$FOAM_CASE/{case.place_of(path)}".',
                    "case",
                )
        self.sources = [*self._values.values(), *(t.source for t in self.templates.values())]
        self.links = dict(self._links(case))
        self.with_units = sorted(
            {edit.name for edits in self._edits.values() for edit in edits if edit.keeps_unit}
        )

    def _links(self, case: Case) -> Iterator[tuple[str, str]]:
        """Yield the links that stay links. One that the study sets becomes a file of its own."""
        for link, target in case.links.items():
            if link.removesuffix(".gz") not in self.changed:
                is_unpacked = target.removesuffix(".gz") in self.changed
                yield link, target.removesuffix(".gz") if is_unpacked else target

    def write_links(self, case: Path, like: Path | None = None) -> None:
        """Restore the case's links in a copy. With `like`, only those that this other copy has."""
        for link, target in self.links.items():
            name = link if target.endswith(".gz") else link.removesuffix(".gz")
            if like is None or (like / name).is_symlink():
                for path in {case / link, case / name}:
                    path.unlink(missing_ok=True)
                (case / name).symlink_to(os.path.relpath(target, os.path.dirname(link) or "."))

    def values(self, parameters: Mapping[str, Any]) -> dict[str, Text]:
        """Return the value of each entry as a text with placeholders. A lone vector is a list."""
        texts, known = {}, placeholder_names(parameters)
        for name, value in self._values.items():
            with under_key(f"entries.{name}"):
                parts = [part for part in Text(value, known).parts if part]
                is_vector = len(parts) == 1 and not isinstance(parts[0], str) and parts[0].size
                texts[name] = Text(f"({value})" if is_vector else value, known)
        return texts

    def check(self, space: sc.Space) -> None:
        """Refuse an entry whose value, once filled in, would not be exactly one value."""
        typical = {name: parameter.typical for name, parameter in flattened(space).items()}
        typical |= {"seed": 1, "workdir": "case"}
        sizes = placeholder_names(space)
        for edit in (edit for edits in self._edits.values() for edit in edits):
            with under_key(f"entries.{edit.name}"):
                check_shape(edit, bool(sizes.get(edit.name)))
        for name, text in self.values(space).items():
            for other in ({}, *({key: v} for key, v in text_values(text.placeholders, space))):
                if not is_one_value(filled := text.fill(typical | other)):
                    raise sc.InputError(
                        f"{filled!r} is not one value, so it would change other entries too. "
                        "Check its brackets and semicolons.",
                        f"entries.{name}",
                    )

    def write_fixed(self, case: Path) -> None:
        """Set the entries that all runs share, and fill the templates with a dummy value."""
        for place, template in self.templates.items():  # Meshing reads controlDict, for one.
            template.write(re.sub(r"\{\{.*?\}\}", "1", template.source), case / place)
        for edited in self._edits.keys() - self.varied:
            self._edit(case, edited, self._values)

    def write_entries(self, case: Path, params: Params, values: Params) -> None:
        """Set the entries that depend on a run's parameters, to the placeholders' `values`."""
        filled = {name: text.fill(values) for name, text in self.values(params).items()}
        for place in self._edits.keys() & self.varied:
            self._edit(case, place, filled)

    def _edit(self, case: Path, place: str, values: Mapping[str, str]) -> None:
        edits, path = self._edits[place], case / place
        text, (length, checksum) = read_foam(path), self._originals[place]
        if _checksum(text[:length]) != checksum:
            raise sc.SimulationError(
                f"a step that runs only once has rewritten {place}, whose entries are to be set. "
                "Move it from `setup` to `steps`"
            )
        write_foam(path, apply_edits(text, edits, (values[e.name] for e in edits)))

    def _plan_edits(
        self, case: Case, entries: Mapping[str, Entry]
    ) -> Iterator[tuple[str, list[Edit]]]:
        """Yield each file's place with its edits, after checking that they will take effect."""
        by_place: dict[str, dict[str, Entry]] = {}
        for name, entry in entries.items():
            with under_key(f"entries.{name}.file"):
                places = _places_in(case, entry.file)
                if any(Path(place) in self.templates for place in places):
                    raise sc.InputError("is a template too. Write {{ ... }} into it instead.")
            if len(places) > 1:  # A field that setFields has filled, for one, takes no number.
                places = [p for p in places if _accepts(case.text(p), name, entry)] or places
            for place in places:
                by_place.setdefault(place, {})[name] = entry
        for place, named in by_place.items():
            text = case.text(place)
            self._originals[place] = len(text), _checksum(text)
            with in_file(case.find(place) or place):
                top = outline(text)
            edits = plan_edits(text, top, named)
            verify_edits(place, text, edits)
            for name, entry in named.items():
                _refuse_overridden(case, place, top, name, entry)
            yield place, edits


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode("latin-1"))


def _accepts(text: str, name: str, entry: Entry) -> bool:
    with suppress(sc.InputError):
        return bool(plan_edits(text, outline(text), {name: entry}))
    return False


def _refuse_overridden(case: Case, place: str, top: Span, name: str, entry: Entry) -> None:
    """Refuse an entry that a later #include overrides, in its dictionary or one around it."""
    span, keys, missing = follow(top, entry.key)
    around = list(accumulate(keys[:-1], lambda outer, key: outer.children[key], initial=top))
    for position, target in includes(case.text(place), place):
        if missing or position < span.end or os.path.isabs(target) or not case.find(target):
            continue
        depth = sum(outer.start <= position < outer.end for outer in around) - 1
        is_beside = not any(c.start <= position < c.end for c in around[depth].children.values())
        if is_beside and not follow(outline(case.text(target)), "/" + "/".join(keys[depth:]))[2]:
            raise sc.InputError(
                f"is overridden by {target}, which {place} includes later. Set it in that file.",
                f"entries.{name}",
            )


def _places_in(case: Case, file: str) -> list[str]:
    """Return a file's place, and those of the originals from which a script may restore it."""
    if os.path.isabs(file) or ".." in Path(file).parts:
        raise sc.InputError('must be a place inside the case, such as "0/U".')
    if not case.versions(file):
        case.add(case.folder / Path(file).parts[0])
    if not (places := case.versions(file)):
        case.text(without_orig_folder(file))
    return places


def _read_templates(case: Case, names: list[str], study: Path) -> Iterator[tuple[Path, Template]]:
    """Yield each template with its place. One beside the study file replaces the case's own."""
    for name in names:
        path = Path(os.path.abspath(study / name))
        if not path.is_file():
            marked_first = sorted(_places_in(case, name), key=lambda p: "{{" not in case.text(p))
            path = case.find(marked_first[0]) or path
        template = Template(path, "utf-8")
        template.source, template.encoding = template.source.removeprefix("\ufeff"), "utf-8"
        place = case.place_of(path)
        for version in case.versions(place) or [place.removesuffix(".orig")]:
            yield Path(version), template
