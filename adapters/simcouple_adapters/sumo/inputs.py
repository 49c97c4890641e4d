"""A scenario's XML files as SUMO loads them, with the files that they include or name."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import simcouple as sc
from simcouple_adapters.sumo.configuration import expand
from simcouple_adapters.sumo.documents import (
    FILE_ATTRIBUTES,
    FILE_PARAMETERS,
    Document,
    Element,
    read_unzipped,
)
from simcouple_adapters.sumo.scenario import Scenario

Reader = Callable[[str, str], bytes | None]
"""Gives a file's content from its place and its origin, or None if there is no such file."""

_LOAD_ORDER = ("net-file", "additional-files", "load-state", "route-files", "weight-files")
_READ_A_FILE = ("calibrator", "rerouter", "variableSpeedSign")


class Reference(NamedTuple):
    """An attribute that names a file. SUMO reads an `xml` file or a `list`, or writes `output`."""

    element: Element
    attribute: str
    kind: Literal["xml", "list", "output"]

    @property
    def text(self) -> str:
        return self.element.get(self.attribute)

    @property
    def origin(self) -> str:
        return os.path.join(os.path.dirname(self.element.document.origin), expand(self.text))


class Inputs:
    """The XML files of a scenario, each read once: the user's own, or a run's copies."""

    def __init__(self, scenario: Scenario, read: Reader) -> None:
        self.scenario, self._read = scenario, read
        self._documents: dict[str, Document | None] = {}

    def listed(self, *options: str) -> Iterator[Document]:
        """The files of these options, by default of all, in the order in which SUMO loads them."""
        for option in (name for name in _LOAD_ORDER if name in options or not options):
            for place in self.scenario.inputs[option]:
                if document := self._open(place, self.scenario.origins[place]):
                    yield document

    def documents(self, *options: str) -> Iterator[Document]:
        """The `listed` files, and all XML files that they name."""
        seen, waiting = set(), list(self.listed(*options))
        for document in waiting:
            if document.place not in seen:
                seen.add(document.place)
                yield document
                named = (ref for ref in references(document) if ref.kind == "xml")
                waiting += filter(None, map(self._follow, named))

    def elements(self, word: str, *options: str) -> Iterator[Element]:
        """In loading order, the elements of the files in which `word` may occur, at any depth."""
        for document in self.listed(*options):
            if document.mentions(word, "<include"):
                for element in self._included(document.outline.elements, (document,)):
                    yield from self._descend(element)

    def children(self, element: Element, tag: str = "") -> list[Element]:
        found = self._included(element.children, (element.document,))
        return [child for child in found if child.tag.startswith(tag)]

    def refuse_broken(self) -> None:
        """Report a syntax error, for a caller that did not find what may lie behind one."""
        for document in self.documents():
            if error := document.outline.error:
                raise sc.InputError(f"it is not valid XML: {error}", file=document.origin)

    def save(self, folder: Path) -> None:
        for document in filter(None, self._documents.values()):
            document.save(folder)

    def _descend(self, element: Element) -> Iterator[Element]:
        yield element
        for child in self.children(element) if element.children else ():
            yield from self._descend(child)

    def _included(
        self, elements: Iterable[Element], above: tuple[Document, ...]
    ) -> Iterator[Element]:
        """The elements, with each `<include>` replaced by those of its file."""
        for element in elements:
            if element.tag != "include":
                yield element
            elif document := self._follow(Reference(element, "href", "xml")):
                if document in above:
                    raise sc.InputError("includes itself. Remove that line.", file=document.origin)
                yield from self._included(document.outline.elements, (*above, document))

    def _follow(self, reference: Reference) -> Document | None:
        place = self.scenario.place(reference.origin)
        if place is None:
            return None
        return self._open(place, self.scenario.origins.get(place, reference.origin))

    def _open(self, place: str, origin: str) -> Document | None:
        if place not in self._documents:
            data = self._read(place, origin)
            self._documents[place] = None if data is None else Document(data, place, origin)
        return self._documents[place]


def read_if_there(path: str | Path) -> bytes | None:
    return read_unzipped(Path(path)) if os.path.isfile(path) else None


def references(document: Document) -> Iterator[Reference]:
    for element in document.walk() if document.may_name_files else ():
        if element.tag == "param":
            key = element.get("key")
            if key in FILE_PARAMETERS and (key != "file" or element.within == "tlLogic"):
                yield Reference(element, "value", "output")
        for name in (name for name in element.attrib if name in FILE_ATTRIBUTES):
            if not element.get(name):
                continue
            if name == "edgesFile":
                yield Reference(element, name, "list")
            elif element.tag == "include" or (name == "file" and element.tag in _READ_A_FILE):
                yield Reference(element, name, "xml")
            elif name != "href":
                yield Reference(element, name, "output")
