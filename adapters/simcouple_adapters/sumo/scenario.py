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
        self.source_names: dict[str, str] = {}
        self._run_paths: dict[str, str] = {}
        self.add(config)
        self.inputs = {
            option: [self.add(name) for name in paths_in(self.options.get(option, ""))]
            for option in MAIN_INPUTS
        }
        if not self.inputs["net-file"]:
            raise sc.InputError("names no net-file. Is it a .sumocfg?", file=str(config))

    def add(self, name: str | Path) -> str:
        """Return the file's place: as below the configuration, or else by its name."""
        source = os.path.join(self.home, name)
        path = _resolve(source)
        if (run_path := self._run_paths.get(str(path))) is None:
            run_path = str(place_of(path, Path(self.home)))
            if run_path in self.sources:
                run_path = f"simcouple.inputs/{len(self.sources)}/{path.name}"
            self.sources[run_path], self.source_names[run_path] = path, str(path)
        self._run_paths[source] = self._run_paths[str(path)] = run_path
        return run_path

    def require(self, source: str) -> None:
        """Add a file that another one names, unless it lies in a folder that is copied."""
        if run_path := self._copy_of(str(_resolve(source))):
            self._run_paths[source] = run_path
        else:
            self.add(source)

    def run_path(self, source: str) -> str | None:
        """Where a run has this file, which `setup` may have made. None if it has no copy."""
        known = self._run_paths.get(source) or self._run_paths.get(os.path.normpath(source))
        return known or self.below_home(source) or self._copy_of(source)

    def below_home(self, source: str) -> str | None:
        path = Path(os.path.normpath(source))
        return str(path.relative_to(self.home)) if path.is_relative_to(self.home) else None

    def folders_of_outputs(self) -> Iterator[str]:
        """The folders that the configuration's outputs go to, in which `setup` may write too."""
        outputs = (v for key, v in self.options.items() if "output" in key or key.endswith("log"))
        return (os.path.dirname(v) for v in outputs if not os.path.isabs(v) and ".." not in v)

    def _copy_of(self, source: str) -> str | None:
        path = Path(os.path.normpath(source))
        for copied in (path, *path.parents):
            if run_path := self._run_paths.get(str(copied)):
                return str(run_path / path.relative_to(copied))
        return None


def _resolve(source: str) -> Path:
    """The path without `..`, which leads elsewhere than it reads if it follows a link."""
    plain = os.path.abspath(source)
    if os.path.exists(source) and os.path.realpath(source) != os.path.realpath(plain):
        return Path(os.path.realpath(os.path.dirname(source)), os.path.basename(source))
    return Path(plain)
