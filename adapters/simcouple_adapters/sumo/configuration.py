"""SUMO's options: those in a .sumocfg file, and those that simcouple sets."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, SubElement

from simcouple_adapters.sumo.xml_documents import read_xml, write_xml

TRIPINFO_FILE = "simcouple.trips.xml"

MAIN_INPUTS = ("net-file", "route-files", "additional-files", "weight-files", "load-state")
OTHER_INPUTS = (
    "astar.all-distances",
    "astar.landmark-distances",
    "device.fcd-replay.files",
    "device.ssm.filter-edges.input-file",
    "fcd-output.filter-edges.input-file",
    "phemlight-path",
)
"""The options that name input files. They are listed here since an offline study has no SUMO."""

_FIXED = {
    "tripinfo-output": TRIPINFO_FILE,
    "tripinfo-output.write-unfinished": "true",
    "tripinfo-output.write-undeparted": "true",
    "device.tripinfo.probability": "1",
    "device.emissions.probability": "1",
    "human-readable-time": "false",
    "random": "false",
    "threads": "1",  # With more threads, the same seed gives different results.
    "device.rerouting.threads": "0",
    "no-step-log": "true",
}
_DROPPED = {"output-prefix", "output-suffix", "output.format", "output.compression"}
_DROPPED |= {"remote-port", "num-clients", "configuration-file"}
RESERVED = {*_FIXED, *_DROPPED, *MAIN_INPUTS, "seed"}
"""The options that a study's `arguments` cannot set."""

PASSIVE_OUTPUTS = frozenset(
    f"{kind}-output"
    for kind in "collision edgedata fcd lanechange lanedata queue statistic stop summary".split()  # noqa: SIM905
)
"""The options that only ask for one more file, and so leave the simulation as it is."""

_SYNONYMS = {
    "net-file": ("net", "n"),
    "route-files": ("routes", "r"),
    "additional-files": ("additional", "a"),
    "weight-files": ("weights", "w"),
    "device.fcd-replay.files": ("device.fcd-replay.file",),
    "configuration-file": ("configuration", "c"),
    "device.rerouting.threads": ("routing-threads",),
    "tripinfo-output": ("tripinfo",),
    "end": ("e",),
    "random": ("abs-rand",),
    "seed": ("srand",),
}
_FULL_NAMES = {other: name for name, others in _SYNONYMS.items() for other in others}


class Option(NamedTuple):
    """One of SUMO's options, as its configuration template describes it."""

    name: str
    is_file: bool
    is_for_gui: bool


def full_name(name: str) -> str:
    """Return an option's main name, if `name` is a synonym of one that simcouple uses."""
    return _FULL_NAMES.get(name, name)


def read_options(config: Path) -> dict[str, str]:
    """Return the options that a .sumocfg file sets, with environment variables expanded."""
    values = ((item.tag, _value_of(item)) for item in read_xml(config).iter())
    return {full_name(name): expand(value) for name, value in values if value}


def _value_of(item: Element) -> str:
    return item.get("value") or item.get("v") or ("" if len(item) else item.text or "").strip()


def expand(text: str) -> str:
    """Fill in `${NAME}` and a leading `~`. As in SUMO, a variable that is not set is empty."""
    text = re.sub(r"\$\{(.+?)\}", lambda name: os.environ.get(name[1], ""), text)
    return re.sub(r"(?<![^,])~", lambda _: os.path.expanduser("~"), os.path.expandvars(text))


def paths_in(value: str) -> list[str]:
    """Split an option's comma-separated list of files."""
    return [unquote(name.strip()) for name in value.split(",") if name.strip()]


def is_true(value: str) -> bool:
    return value.lower() in ("1", "yes", "true", "on", "x", "t")


def number(value: str) -> float:
    """Parse a number, or a time such as 1:30:00. Other text, such as a placeholder, gives NaN."""
    try:
        parts = [float(part) for part in reversed(value.split(":"))]
    except ValueError:
        return math.nan
    return sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def is_set(options: Mapping[str, str], name: str) -> bool:
    """Return whether a numeric option is set, or may be by a placeholder. Negative means unset."""
    return not number(options.get(name, "-1")) < 0


def read_template(path: Path) -> dict[str, Option]:
    """Read the file that `sumo --save-template` writes. Return the options by all their names."""
    known: dict[str, Option] = {}
    for group in read_xml(path):
        for item in group:
            is_file = item.get("type") == "FILE" or item.tag.endswith(".file")
            option = Option(item.tag, is_file, group.tag == "gui_only")
            known |= dict.fromkeys([item.tag, *item.get("synonymes", "").split()], option)
    return known


def take_file_options(config: Path, known: Mapping[str, Option]) -> dict[str, str]:
    """Remove the options that name files from a run's .sumocfg, and return those that it needs.

    The GUI's options are removed too, and those that would rename, reformat or split the tripinfo.
    """
    kept, files = Element("configuration"), {}
    left_out = {*_DROPPED, *_FIXED, "personinfo-output"}
    SubElement(kept, "no-step-log", value="true")  # SUMO complains of an empty configuration.
    for item in read_xml(config).iter():
        option, value = known.get(item.tag, Option(item.tag, False, False)), _value_of(item)
        if not value or option.is_for_gui or option.name in left_out:
            continue
        if option.is_file:
            files[option.name] = ",".join(paths_in(expand(value)))
        else:
            SubElement(kept, item.tag, value=value)
    write_xml(kept, config)
    return files


def fixed_options(options: Mapping[str, str], seed: int) -> dict[str, str]:
    """Return the options that simcouple sets in a scenario with these `options`.

    SUMO assigns all devices that have a probability from one random stream. The devices that we add
    must not draw from it, or different vehicles would get the scenario's own devices.
    """
    fixed = _FIXED | {"seed": str(seed)}
    for device in ("device.tripinfo", "device.emissions"):
        if not is_set(options, f"{device}.probability"):
            fixed[f"{device}.deterministic"] = "true"
    return fixed
