"""Making a scenario self-contained: a run reads copies, and writes into its own folder alone."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import simcouple as sc
from simcouple_adapters.sumo.configuration import OTHER_INPUTS, expand, paths_in
from simcouple_adapters.sumo.inputs import Inputs, Reference, references
from simcouple_adapters.sumo.scenario import Scenario

_NO_FILE = re.compile(r"nul|NUL|/dev/null|stdout|STDOUT|stderr|STDERR|-|[^/]{2,}:\d+")
"""Outputs that SUMO drops, prints, or sends to a socket."""


def add_named_files(inputs: Inputs, options: Mapping[str, str], has_setup: bool) -> None:
    """Add to the scenario what its `options` and its files name, besides the main inputs."""
    scenario = inputs.scenario
    origins = [
        os.path.join(scenario.home, name)
        for option in OTHER_INPUTS
        for name in paths_in(options.get(option, ""))
    ]
    for origin in filter(os.path.exists, origins):
        scenario.require(origin)
    for document in inputs.documents():
        for reference in (ref for ref in references(document) if ref.kind != "output"):
            if os.path.isfile(origin := _origin(reference, scenario)):
                scenario.require(origin)
            elif reference.element.tag == "include" and not (has_setup or "{{" in origin):
                raise sc.InputError(
                    f"includes {os.path.normpath(origin)}, which does not exist.",
                    file=document.origin,
                )


class Relocator:
    """Points the paths in a run's copy of a scenario into the run's `folder`."""

    def __init__(self, inputs: Inputs, folder: Path) -> None:
        self._inputs, self._scenario, self._folder = inputs, inputs.scenario, folder
        self._outputs: dict[str, str] = {}

    def option(self, name: str, value: str) -> str:
        """The new value of an option that lists files."""
        places = []
        for text in filter(None, map(str.strip, value.split(","))):
            origin = os.path.join(self._scenario.home, expand(text))
            if name in OTHER_INPUTS:
                places.append(self._scenario.place(origin) or text)
            else:
                places.append(text if _NO_FILE.fullmatch(text) else self._output(origin))
        return ",".join(places)

    def edit_files(self) -> None:
        """Call this last: it changes the paths by which `Inputs` finds included files."""
        found = [ref for document in self._inputs.documents() for ref in references(document)]
        for reference in found:
            origin = _origin(reference, self._scenario)
            if reference.kind != "output":
                place = self._scenario.place(origin)
            else:
                place = None if _NO_FILE.fullmatch(reference.text) else self._output(origin)
            if place and (text := self._path_to(place, reference)) != reference.text:
                reference.element.update({reference.attribute: text})

    def _path_to(self, place: str, reference: Reference) -> str:
        if reference.kind == "list":
            return place
        beside = os.path.dirname(reference.element.document.place)
        return os.path.relpath(self._folder / place, self._folder / beside)

    def _output(self, origin: str) -> str:
        """The place of an output. SUMO does not create its folder."""
        path = Path(os.path.normpath(origin))
        if path.is_relative_to(self._folder):  # A template or an argument says {{ workdir }}.
            place = str(path.relative_to(self._folder))
        elif (below := self._scenario.below_home(origin)) and below not in self._scenario.sources:
            place = below
        else:
            other = f"simcouple.outputs/{len(self._outputs)}/{path.name}"
            place = self._outputs.setdefault(str(path), other)
        (self._folder / place).parent.mkdir(parents=True, exist_ok=True)
        return place


def _origin(reference: Reference, scenario: Scenario) -> str:
    """SUMO looks for a list of edges in its working folder, not beside the file that names it."""
    is_list = reference.kind == "list"
    return os.path.join(scenario.home, reference.text) if is_list else reference.origin
