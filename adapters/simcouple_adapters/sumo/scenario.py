"""The files of a user's scenario, and the place of each in a run's folder."""

import os
from collections.abc import Iterator
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import place_of
from simcouple_adapters.sumo.configuration import MAIN_INPUTS, paths_in, read_options


class Scenario:
    """A .sumocfg and the files that a run needs copies of.

    A place is a path in a run's folder, which stands for the configuration's folder. `sources`
    has the file for each place, and `inputs` the places that each of SUMO's main options lists.
    An origin is the path of the user's file. It is text, so it stays the same on a cluster.
    """

    def __init__(self, config: Path) -> None:
        self.config, self.home = config, str(config.parent)
        self.options = read_options(config)
        self.sources: dict[str, Path] = {}
        self.origins: dict[str, str] = {}
        self._places: dict[str, str] = {}
        self.add(config)
        self.inputs = {
            option: [self.add(name) for name in paths_in(self.options.get(option, ""))]
            for option in MAIN_INPUTS
        }
        if not self.inputs["net-file"]:
            raise sc.InputError("names no net-file. Is it a .sumocfg?", file=str(config))

    def add(self, name: str | Path) -> str:
        """Return the file's place: as below the configuration, or else by its name."""
        origin = os.path.join(self.home, name)
        path = _resolve(origin)
        if (place := self._places.get(str(path))) is None:
            place = str(place_of(path, Path(self.home)))
            if place in self.sources:
                place = f"simcouple.inputs/{len(self.sources)}/{path.name}"
            self.sources[place], self.origins[place] = path, str(path)
        self._places[origin] = self._places[str(path)] = place
        return place

    def require(self, origin: str) -> None:
        """Add a file that another one names, unless it lies in a folder that is copied."""
        if place := self._copy_of(str(_resolve(origin))):
            self._places[origin] = place
        else:
            self.add(origin)

    def place(self, origin: str) -> str | None:
        """Where a run has this file, which `setup` may have made. None if it has no copy."""
        known = self._places.get(origin) or self._places.get(os.path.normpath(origin))
        return known or self.below_home(origin) or self._copy_of(origin)

    def below_home(self, origin: str) -> str | None:
        path = Path(os.path.normpath(origin))
        return str(path.relative_to(self.home)) if path.is_relative_to(self.home) else None

    def folders_of_outputs(self) -> Iterator[str]:
        """The folders that the configuration's outputs go to, in which `setup` may write too."""
        outputs = (v for key, v in self.options.items() if "output" in key or key.endswith("log"))
        return (os.path.dirname(v) for v in outputs if not os.path.isabs(v) and ".." not in v)

    def _copy_of(self, origin: str) -> str | None:
        path = Path(os.path.normpath(origin))
        for copied in (path, *path.parents):
            if place := self._places.get(str(copied)):
                return str(place / path.relative_to(copied))
        return None


def _resolve(origin: str) -> Path:
    """The path without `..`, which leads elsewhere than it reads if it follows a link."""
    plain = os.path.abspath(origin)
    if os.path.exists(origin) and os.path.realpath(origin) != os.path.realpath(plain):
        return Path(os.path.realpath(os.path.dirname(origin)), os.path.basename(origin))
    return Path(plain)
