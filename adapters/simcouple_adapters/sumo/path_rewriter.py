"""The isolation of a run, which reads copies of the inputs and writes only to its own folder."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import simcouple as sc
from simcouple_adapters.sumo.configuration import OTHER_INPUTS, expand, paths_in
from simcouple_adapters.sumo.input_files import InputFiles
from simcouple_adapters.sumo.xml_documents import Reference

_NO_FILE = re.compile(r"nul|NUL|/dev/null|stdout|STDOUT|stderr|STDERR|-|[^/]{2,}:\d+")
"""Matches the outputs that are no files: SUMO drops them, prints them or sends them to a socket."""


def add_named_files(inputs: InputFiles, options: Mapping[str, str], has_setup: bool) -> None:
    """Add to the scenario the further input files that its `options` and XML files refer to."""
    scenario = inputs.scenario
    for name in (name for option in OTHER_INPUTS for name in paths_in(options.get(option, ""))):
        if os.path.exists(source := os.path.join(scenario.home, name)):
            scenario.require(source)
    for document in inputs.documents():
        for reference in (ref for ref in document.references() if ref.kind != "output"):
            if os.path.isfile(source := inputs.source_of(reference)):
                scenario.require(source)
            elif reference.element.tag == "include" and not (has_setup or "{{" in source):
                raise sc.InputError(
                    f"includes {os.path.normpath(source)}, which does not exist.",
                    file=document.source,
                )


class PathRewriter:
    """Rewrites the paths in a run's copy of a scenario, so that they lead into its `folder`."""

    def __init__(self, inputs: InputFiles, folder: Path) -> None:
        self._inputs, self._scenario, self._folder = inputs, inputs.scenario, folder
        self._outputs: dict[str, str] = {}

    def option(self, name: str, value: str) -> str:
        """Return the rewritten value of an option that lists files."""
        run_paths = []
        for text in filter(None, map(str.strip, value.split(","))):
            source = os.path.join(self._scenario.home, expand(text))
            if name in OTHER_INPUTS:
                run_paths.append(self._scenario.run_path(source) or text)
            else:
                run_paths.append(text if _NO_FILE.fullmatch(text) else self._output(source))
        return ",".join(run_paths)

    def edit_files(self) -> None:
        """Rewrite the paths in the XML files. Call this last: includes cannot be followed after."""
        found = [ref for document in self._inputs.documents() for ref in document.references()]
        for reference in found:
            source = self._inputs.source_of(reference)
            if reference.kind != "output":
                run_path = self._scenario.run_path(source)
            else:
                run_path = None if _NO_FILE.fullmatch(reference.text) else self._output(source)
            if run_path and (text := self._path_to(run_path, reference)) != reference.text:
                reference.element.update({reference.attribute: text})

    def _path_to(self, run_path: str, reference: Reference) -> str:
        """Return the relative path by which a reference reaches a file in the run's folder."""
        if reference.kind == "list":
            return run_path
        beside = os.path.dirname(reference.element.document.run_path)
        return os.path.relpath(self._folder / run_path, self._folder / beside)

    def _output(self, source: str) -> str:
        """Return the run path for an output file, and create its folder, which SUMO would not."""
        path = Path(os.path.normpath(source))
        if path.is_relative_to(self._folder):  # A template or an argument says {{ workdir }}.
            run_path = str(path.relative_to(self._folder))
        elif (below := self._scenario.below_home(source)) and below not in self._scenario.sources:
            run_path = below
        else:
            other = f"simcouple.outputs/{len(self._outputs)}/{path.name}"
            run_path = self._outputs.setdefault(str(path), other)
        (self._folder / run_path).parent.mkdir(parents=True, exist_ok=True)
        return run_path
