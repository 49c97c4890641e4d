"""The files of a user's scenario."""

import os
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import simcouple as sc
from simcouple.toolkit import decode_text, in_file, place_of, read_bytes, read_gzip
from simcouple_adapters.readers.xmlfile import parse_xml

MAX_XML_MB = 1024
_INPUTS = {
    "net-file": ("net", "n"),
    "route-files": ("routes", "r"),
    "additional-files": ("additional", "a"),
    "weight-files": ("weights", "w"),
    "load-state": (),
}


class Scenario:
    """`inputs` lists places in a run's folder by SUMO's option, and `sources` their files."""

    def __init__(self, config: Path) -> None:
        self.config = config
        self.settings = {
            element.tag: os.path.expandvars(value)
            for element in read_xml(config).iter()
            if (value := element.get("value", element.get("v"))) is not None
        }
        self.sources = {config.name: config}
        self.inputs: dict[str, list[str]] = {}
        for option, synonyms in _INPUTS.items():
            listed = ",".join(self.settings.get(name, "") for name in (option, *synonyms))
            self.inputs[option] = [
                self.add(name.strip()) for name in listed.split(",") if name.strip()
            ]
        if not self.inputs["net-file"]:
            raise sc.InputError("names no net-file. Is it a .sumocfg?", file=str(config))

    def add(self, name: str | Path) -> str:
        """Its place: as below the configuration, or else by its name."""
        path = Path(os.path.abspath(self.config.parent / name))
        place = str(place_of(path, self.config.parent))
        if self.sources.setdefault(place, path) != path:
            raise sc.InputError(f"{path} and {self.sources[place]} have one name. Rename one.")
        return place

    def folders_of_outputs(self) -> Iterator[str]:
        """SUMO does not create them."""
        outputs = (v for key, v in self.settings.items() if "output" in key or key.endswith("log"))
        return (os.path.dirname(v) for v in outputs if not os.path.isabs(v) and ".." not in v)


def read_xml(path: Path) -> ElementTree.Element:
    with in_file(path):
        data = read_bytes(path, MAX_XML_MB)
        if data.startswith(b"\x1f\x8b"):
            data = read_gzip(path, MAX_XML_MB)
        return parse_xml(decode_text(data))


def write_xml(root: ElementTree.Element, path: Path) -> None:
    """SUMO tells a gzipped file by its content, so its name may stay."""
    root.attrib = {key: value for key, value in root.attrib.items() if not key.startswith("{")}
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
