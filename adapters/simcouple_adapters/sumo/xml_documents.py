"""SUMO's XML files: an index of the elements that a study needs, and edits in place."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

from simcouple.toolkit import decode_text, detect_encoding, in_file, read_bytes, read_gzip
from simcouple_adapters.readers.xmlfile import parse_xml

MAX_XML_MB = 1024
_FILE_ATTRIBUTES = frozenset({"href", "file", "edgesFile", "dest", "output"})
_FILE_PARAMETERS = frozenset({"file", "device.ssm.file", "device.toc.file"})
"""The attributes, and the keys of `<param>`, whose values are paths."""

_TAGS = {"vType", "vTypeDistribution", "tlLogic", "phase", "WAUT", "wautSwitch", "wautJunction"}
_TAGS |= {"step", "interval"}
_READ_A_FILE = ("calibrator", "rerouter", "variableSpeedSign")
_PATH_HINTS = (rb"ile\s*[=\"']", rb"href\s*=", rb"dest\s*=", rb"output\s*=")
_DECLARATION = re.compile(rb"""\A\s*<\?xml(?:[^>]*encoding\s*=\s*["']([\w.-]+))?[^>]*>""")
_STRUCTURAL_PLACEHOLDER = re.compile(
    rb""">\s*\{\{|\b(?:id|programID|href|startProg|vTypes)\s*=\s*["'][^"']*\{\{"""
)
_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")


@dataclass(eq=False, slots=True)
class Element:
    """An element of a `Document`. Its start tag begins at the byte `offset`."""

    document: "Document"
    tag: str
    attrib: dict[str, str]
    offset: int
    parent_tag: str
    children: list["Element"] = field(default_factory=list)

    def get(self, name: str, default: str = "") -> str:
        return self.attrib.get(name, default)

    def update(self, attributes: Mapping[str, str]) -> None:
        self.attrib.update(attributes)
        self.document.edited.add(self)


class Reference(NamedTuple):
    """An attribute that names a file: an `xml` input, a `list` of edges, or an `output`."""

    element: Element
    attribute: str
    kind: Literal["xml", "list", "output"]

    @property
    def text(self) -> str:
        return self.element.get(self.attribute)


@dataclass
class Outline:
    """An index of a file: the `elements` that a study may need, all `tags`, and any `error`."""

    elements: list[Element] = field(default_factory=list)
    tags: set[str] = field(default_factory=set)
    root: Element | None = None
    error: str = ""


class Document:
    """One XML input file. Saving it rewrites only the start tags that were edited.

    `run_path` is its path in a run's folder, and `source` is the path of the user's file.
    """

    def __init__(self, data: bytes, run_path: str, source: str) -> None:
        self.run_path, self.source = run_path, source
        self.edited: set[Element] = set()
        self._data = _as_utf8(data)

    def mentions(self, *words: str) -> bool:
        """Return whether the text contains one of the words. This is much faster than parsing."""
        return any(word.encode() in self._data for word in words)

    @cached_property
    def _may_name_files(self) -> bool:
        return any(re.search(hint, self._data) for hint in _PATH_HINTS)

    @property
    def has_open_structure(self) -> bool:
        """Whether placeholders in this template decide which elements there are."""
        return self.mentions("{{") and bool(
            self.outline.error or _STRUCTURAL_PLACEHOLDER.search(self._data)
        )

    @cached_property
    def outline(self) -> Outline:
        """The file's index. It ends at a syntax error, since SUMO may never read that far."""
        found, parser = Outline(), expat.ParserCreate("utf-8")
        stack = [("", found.elements)]

        def start(tag: str, attrib: dict[str, str]) -> None:
            parent_tag, siblings = stack[-1]
            found.tags.add(tag)
            is_needed = _is_needed(tag, attrib, parent_tag)
            if is_needed or not parent_tag:
                element = Element(self, tag, attrib, parser.CurrentByteIndex, parent_tag)
                found.root = found.root or element
                if is_needed:
                    siblings.append(element)
                    siblings = element.children
            stack.append((tag, siblings))

        parser.StartElementHandler = start
        parser.EndElementHandler = lambda _: stack.pop()
        if self.mentions("<!ENTITY"):
            parser.DefaultHandler = lambda _: None  # With this handler, expat expands none.
        try:
            parser.Parse(self._data, True)
        except expat.ExpatError as error:
            found.error = str(error)
        return found

    def walk(self) -> Iterator[Element]:
        """Yield the outline's elements at every depth, breadth first."""
        waiting = list(self.outline.elements)
        for element in waiting:
            waiting += element.children
            yield element

    def references(self) -> Iterator[Reference]:
        """Yield the attributes that name other files."""
        for element in self.walk() if self._may_name_files else ():
            if element.tag == "param":
                key = element.get("key")
                if key in _FILE_PARAMETERS and (key != "file" or element.parent_tag == "tlLogic"):
                    yield Reference(element, "value", "output")
            for name in (n for n in element.attrib if n in _FILE_ATTRIBUTES and element.get(n)):
                if name == "edgesFile":
                    yield Reference(element, name, "list")
                elif element.tag == "include" or (name == "file" and element.tag in _READ_A_FILE):
                    yield Reference(element, name, "xml")
                elif name != "href":
                    yield Reference(element, name, "output")

    def save(self, folder: Path) -> None:
        """Write the edits, if any. A .gz name may stay, since SUMO detects gzip by content."""
        if not self.edited or (root := self.outline.root) is None:
            return
        # SUMO's schemas reject some ways to write a number that SUMO itself reads.
        root.attrib = {k: v for k, v in root.attrib.items() if not k.endswith("SchemaLocation")}
        path, position = folder / self.run_path, 0
        path.unlink()  # The copy of a read-only file is read-only.
        with open(path, "wb") as stream:
            for element in sorted({root, *self.edited}, key=lambda element: element.offset):
                old = _START_TAG.match(self._data, element.offset)
                assert old is not None
                pairs = "".join(f" {key}={quoteattr(text)}" for key, text in element.attrib.items())
                stream.write(self._data[position : element.offset])
                stream.write(f"<{element.tag}{pairs}{'/' * old[0].endswith(b'/>')}>".encode())
                position = old.end()
            stream.write(self._data[position:])


def _is_needed(tag: str, attrib: dict[str, str], parent_tag: str) -> bool:
    """Return whether an element belongs in the outline."""
    if tag == "param":
        return parent_tag == "tlLogic" or attrib.get("key") in _FILE_PARAMETERS
    if tag == "stop":
        return "duration" in attrib
    if tag == "junction":
        return attrib.get("type", "").startswith("rail_")
    return tag in _TAGS or parent_tag == "vType" or not _FILE_ATTRIBUTES.isdisjoint(attrib)


def _as_utf8(data: bytes) -> bytes:
    """Convert a file to UTF-8, and remove its XML declaration, which may name another encoding."""
    declared = _DECLARATION.match(data)
    encoding = declared[1].decode() if declared and declared[1] else "utf-8"
    if not encoding.lower().startswith("utf"):
        with suppress(LookupError):
            data = decode_text(data, encoding).encode()
    if detect_encoding(data) != "utf-8":
        data = decode_text(data).encode()
    return _DECLARATION.sub(b"", data.removeprefix(b"\xef\xbb\xbf"), count=1)


def read_unzipped(path: Path) -> bytes:
    data = read_bytes(path, MAX_XML_MB)
    return read_gzip(path, MAX_XML_MB) if data.startswith(b"\x1f\x8b") else data


def read_xml(path: Path) -> ElementTree.Element:
    with in_file(path):
        return parse_xml(_as_utf8(read_unzipped(path)).decode())


def write_xml(root: ElementTree.Element, path: Path) -> None:
    root.attrib = {key: value for key, value in root.attrib.items() if not key.startswith("{")}
    path.unlink(missing_ok=True)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
