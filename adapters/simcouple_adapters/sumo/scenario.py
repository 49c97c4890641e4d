"""The files of a user's scenario, and where each is copied to in a run's folder."""

import os
from collections.abc import Iterator
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import place_of
from simcouple_adapters.sumo.configuration import MAIN_INPUTS, paths_in, read_options


class Scenario:
    """A .sumocfg file, and the files of which a run needs copies.

    A run path is relative to a run's folder, which mirrors `home`, the folder of the .sumocfg. A
    source is the path of the user's file. `sources` maps run paths to sources. `source_names` has
    the same as text, which is not changed when the model is sent to a cluster. `inputs` holds the
    run paths that each of SUMO's main input options lists.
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
        """Add a file, and return its run path. A file outside `home` is copied under its name."""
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
        """Add a file that another one refers to, unless it is in a folder that is copied anyway."""
        if run_path := self._copy_of(str(_resolve(source))):
            self._run_paths[source] = run_path
        else:
            self.add(source)

    def run_path(self, source: str) -> str | None:
        """Return the run path of a file, which `setup` may yet create. None if it has no copy."""
        known = self._run_paths.get(source) or self._run_paths.get(os.path.normpath(source))
        return known or self.below_home(source) or self._copy_of(source)

    def below_home(self, source: str) -> str | None:
        """Return a path relative to `home`, or None if it lies outside."""
        path = Path(os.path.normpath(source))
        return str(path.relative_to(self.home)) if path.is_relative_to(self.home) else None

    def folders_of_outputs(self) -> Iterator[str]:
        """Return the folders of the configuration's output files. `setup` may write there too."""
        outputs = (v for key, v in self.options.items() if "output" in key or key.endswith("log"))
        return (os.path.dirname(v) for v in outputs if not os.path.isabs(v) and ".." not in v)

    def _copy_of(self, source: str) -> str | None:
        """Return the run path of a file that is copied, by itself or with a folder."""
        path = Path(os.path.normpath(source))
        for copied in (path, *path.parents):
            if run_path := self._run_paths.get(str(copied)):
                return str(run_path / path.relative_to(copied))
        return None


def _resolve(source: str) -> Path:
    """Return the absolute path without `..`. After a symbolic link, `..` is its target's parent."""
    plain = os.path.abspath(source)
    if os.path.exists(source) and os.path.realpath(source) != os.path.realpath(plain):
        return Path(os.path.realpath(os.path.dirname(source)), os.path.basename(source))
    return Path(plain)
