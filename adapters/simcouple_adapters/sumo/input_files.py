"""A scenario's XML input files in SUMO's loading order, with the files that they refer to."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import simcouple as sc
from simcouple_adapters.sumo.configuration import expand
from simcouple_adapters.sumo.scenario import Scenario
from simcouple_adapters.sumo.xml_documents import Document, Element, Reference, read_unzipped

_LOAD_ORDER = ("net-file", "additional-files", "load-state", "route-files", "weight-files")
DEMAND_FILES = ("additional-files", "load-state", "route-files")


class InputFiles:
    """The XML files of a scenario, each read once: the user's own, or the copies in `folder`."""

    def __init__(self, scenario: Scenario, folder: Path | None = None) -> None:
        self.scenario, self._folder = scenario, folder
        self._documents: dict[str, Document | None] = {}

    def listed(self, *options: str) -> Iterator[Document]:
        """Yield the files that these options list, in loading order. The default is all options."""
        for option in (name for name in _LOAD_ORDER if name in options or not options):
            for run_path in self.scenario.inputs[option]:
                if document := self._open(run_path, self.scenario.source_names[run_path]):
                    yield document

    def documents(self, *options: str) -> Iterator[Document]:
        """Yield the `listed` files, and all XML files that they refer to."""
        seen, waiting = set(), list(self.listed(*options))
        for document in waiting:
            if document.run_path not in seen:
                seen.add(document.run_path)
                yield document
                named = (ref for ref in document.references() if ref.kind == "xml")
                waiting += filter(None, map(self._follow, named))

    def elements(self, word: str, *options: str) -> Iterator[Element]:
        """Yield the elements at every depth, from those files that may contain the text `word`."""
        for document in self.listed(*options):
            if document.mentions(word, "<include"):
                for element in self._included(document.outline.elements, (document,)):
                    yield from self._descend(element)

    def children(self, element: Element, tag: str = "") -> list[Element]:
        """Return the children whose tag begins with `tag`, also from included files."""
        found = self._included(element.children, (element.document,))
        return [child for child in found if child.tag.startswith(tag)]

    def source_of(self, reference: Reference) -> str:
        """Return the path of the user's file that a reference names."""
        if reference.kind == "list":  # SUMO looks for a list of edges in its working folder.
            return os.path.join(self.scenario.home, reference.text)
        folder = os.path.dirname(reference.element.document.source)
        return os.path.join(folder, expand(reference.text))

    def check_syntax(self) -> None:
        """Raise any syntax error in the files. One may be the reason why an id was not found."""
        for document in self.documents():
            if error := document.outline.error:
                raise sc.InputError(f"it is not valid XML: {error}", file=document.source)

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
        """Yield the elements, with each `<include>` replaced by the elements of its file."""
        for element in elements:
            if element.tag != "include":
                yield element
            elif document := self._follow(Reference(element, "href", "xml")):
                if document in above:
                    raise sc.InputError("includes itself. Remove that line.", file=document.source)
                yield from self._included(document.outline.elements, (*above, document))

    def _follow(self, reference: Reference) -> Document | None:
        source = self.source_of(reference)
        if (run_path := self.scenario.run_path(source)) is None:
            return None
        return self._open(run_path, self.scenario.source_names.get(run_path, source))

    def _open(self, run_path: str, source: str) -> Document | None:
        if run_path not in self._documents:
            path = self._folder / run_path if self._folder else Path(source)
            data = read_unzipped(path) if os.path.isfile(path) else None
            self._documents[run_path] = None if data is None else Document(data, run_path, source)
        return self._documents[run_path]
